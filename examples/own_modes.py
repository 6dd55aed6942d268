"""Modes beyond the four families: superpositions, arrays, and the SVD of an annulus."""

import numpy as np

import hwtoolkit as hw

with hw.open_bench("sim-ideal") as bench:
    link = bench.link

    # Petals: the sum and the difference of two opposite vortices.
    vortices = hw.lg_modes(link, labels=[(0, 3), (0, -3)])
    petals = hw.superpose(vortices, [[1, 1], [1, -1]], labels=["cosine", "sine"])

    # Two beams side by side, from arrays that span the transmit aperture.
    x = np.linspace(-link.transmit_radius, link.transmit_radius, 128)
    beam = hw.lg_modes(link, 1)[0]
    fields = [beam.input(x - shift, x[:, None]) for shift in (-0.025, 0.025)]
    spots = hw.array_modes(link, fields, labels=["left", "right"])

    # The best modes between two telescopes with central obscurations.
    annulus = hw.Elements.disk(0.048, size=0.003, inner_radius=0.012)
    rings = hw.discrete_modes(link, 5, annulus)

    for modes in (petals, spots, rings):
        run = hw.measure(bench, modes)
        print(f"{modes.family}: {modes.labels}, crosstalk {run.crosstalk_db:.1f} dB")
