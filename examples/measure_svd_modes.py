"""A whole experiment: measure 21 SVD modes, save the run, and draw it."""

import hwtoolkit as hw
from hwtoolkit.gui import save_report

with hw.open_bench("sim-ideal") as bench:  # or "bench.toml": nothing else changes
    modes = hw.svd_modes(bench.link, count=21)
    run = hw.measure(bench, modes)

print(f"crosstalk {run.crosstalk_db:.1f} dB, lowest efficiency {run.efficiency.min():.4f}")
for warning in run.warnings:
    print("Warning:", warning)

run.save("svd.h5", overwrite=True)
run.save("svd.csv", overwrite=True)
save_report(run, "svd.png", overwrite=True)
