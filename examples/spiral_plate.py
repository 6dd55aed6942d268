"""A spiral plate in the channel raises every charge by one, as the OAM spectrum shows."""

import hwtoolkit as hw

charges = range(-2, 3)
with hw.open_bench("sim-ideal", {"sim.spiral_plate": 1}) as bench:
    modes = hw.lg_modes(bench.link, labels=[(0, charge) for charge in charges])
    run = hw.measure(bench, modes)

for sent, spectrum in zip(charges, run.oam.T, strict=True):
    arrived = run.oam_charges[spectrum.argmax()]
    print(f"sent {sent:+d}: {spectrum.max():.1%} of the power arrives with {arrived:+d}")
