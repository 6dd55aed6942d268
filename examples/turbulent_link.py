"""One turbulent link three ways: on the bench, alone on the same screens, and in theory."""

import hwtoolkit as hw

with hw.open_bench("sim-ideal", {"turbulence.cn2": 4e-14}, seed=1) as bench:
    modes, air = hw.svd_modes(bench.link, count=3), bench.turbulence
    run = hw.measure(bench, modes, realizations=8)

alone = hw.simulate(modes, air, realizations=8, seed=1)
theory = hw.predict(modes, air)

for j, label in enumerate(modes.labels):
    print(
        f"{label}: measured {run.efficiency[j]:.3f} ± {run.efficiency_sem[j]:.3f}, "
        f"same screens {alone.efficiency[j]:.3f}, theory {theory.efficiency_of_received[j]:.3f}"
    )
