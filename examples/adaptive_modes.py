"""Modes from the SVD of a measured matrix, and how a breath of wind wears their gain off."""

import hwtoolkit as hw

air = {"turbulence.cn2": 4e-14, "turbulence.wind_speed": "0.2 cm/s"}
with hw.open_bench("sim-ideal", air) as bench:
    result = hw.adapt(bench, hw.svd_modes(bench.link, count=10), count=4, duration=6)

print(f"The matrix took {result.measuring_time:.1f} s")
for age, gain in zip(result.ages[::4], result.gains_db[::4], strict=True):
    print(f"{age:.1f} s old: {gain:.0f} dB less crosstalk than plain modes")
print(f"Capacity: {result.merit().capacity:.1f} against {result.before.merit().capacity:.1f}")
