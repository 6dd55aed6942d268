"""What adapting gains in a wind, on both kinds of panel: python benchmarks/wind.py [SEEDS]

Ten modes are adapted within 45, at Cn² = 4e-14. The DMD's clock counts this computer's real time,
so nothing else should run. The figures are also drawn into wind.png.
"""

import sys

import numpy as np
from matplotlib.figure import Figure
from timing import print_machine

import hwtoolkit as hw

# A liquid crystal's default is to watch the gain fade, so its first round is taken alone.
BENCHES = {
    "Liquid crystal (sim-ideal)": ("sim-ideal", False, 0, (2e-4, 5e-4, 1e-3, 3e-3, 1e-2)),
    "DMD (sim-dmd)": ("sim-dmd", False, None, (0.05, 0.1, 0.2, 0.4, 0.8)),
    "DMD, with receiver.track_outputs": ("sim-dmd", True, None, (0.2, 0.8, 1.6, 3.2)),
}


def gain_db(
    settings: hw.Settings, duration: float | None, wind: float, seeds: int
) -> tuple[float, str]:
    """Return the gain of the mean crosstalk over some atmospheres, and a table's cells."""
    runs = []
    for seed in range(seeds):
        with hw.open_bench(settings, {"turbulence.wind_speed": wind}, seed=seed) as bench:
            runs.append(hw.adapt(bench, duration=duration))
    before, after = np.array([[run.before_db, run.after_db] for run in runs]).T
    gain = 10 * np.log10(np.sum(10 ** (before / 10)) / np.sum(10 ** (after / 10)))
    took, age = np.mean([[run.measuring_time, run.ages.mean()] for run in runs], axis=0)
    spread = f"{min(before - after):.1f} to {max(before - after):.1f} dB"
    return gain, f"{gain:.1f} dB | {spread} | {1e3 * took:.0f} ms | {1e3 * age:.1f} ms"


def main(seeds: int) -> None:
    figure = Figure(figsize=(6.4, 3.9), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="Wind speed (m/s)", ylabel="Gain (dB)")
    for name, (preset, tracks, duration, winds) in BENCHES.items():
        keys = {"turbulence.cn2": 4e-14, "receiver.track_outputs": tracks}
        settings = hw.load_settings(preset, keys)
        print(f"\n{name}\n| Wind | Gain | Over the seeds | Measuring | Then until the round |")
        gains = []
        for wind in (0, *winds):
            gain, cells = gain_db(settings, duration, wind, seeds)
            print(f"| {wind:g} m/s | {cells} |", flush=True)
            gains.append(gain)
        halved = np.exp(np.interp(-gains[0] / 2, np.negative(gains[1:]), np.log(winds)))
        print(f"The gain of frozen air halves at {halved:.2g} m/s.")
        (line,) = axes.plot(winds, gains[1:], "o-", label=name)
        axes.axhline(gains[0], color=line.get_color(), linestyle=":")
    axes.plot([], [], ":", color="grey", label="In frozen air")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    figure.savefig("wind.png", dpi=110)


if __name__ == "__main__":
    print_machine()
    main(int(sys.argv[1]) if sys.argv[1:] else 3)
