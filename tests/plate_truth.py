"""The true matrix of a known phase plate, by plain integration. It shares no code with sim/."""

from math import factorial

import numpy as np
from plain_optics import fresnel_sum, polar_nodes

# Astigmatism, coma, trefoil and spherical aberration in waves rms, for ``sim.channel_aberration``.
PLATE = [0, 0, 0, 0.06, -0.1, 0.05, 0.04, 0.03, 0, 0.03]


def noll_orders():
    """Yield (n, m) from Noll's 2 on. A negative m stands for the sine."""
    index, n = 2, 1
    while True:
        for m in sorted(abs(one) for one in range(-n, n + 1, 2)):
            yield n, -m if index % 2 else m
            index += 1
        n += 1


def plate_waves(terms, points):
    """The plate's delay in waves at points x + iy, in aperture radii."""
    r, theta, waves = abs(points), np.angle(points), np.zeros(points.shape)
    for size, (n, m) in zip(terms, noll_orders(), strict=False):
        up, down = (n + abs(m)) // 2, (n - abs(m)) // 2
        radial = sum(
            (-1) ** s
            * factorial(n - s)
            / (factorial(s) * factorial(up - s) * factorial(down - s))
            * r ** (n - 2 * s)
            for s in range(down + 1)
        )
        around = np.sqrt(2) * (np.cos(m * theta) if m > 0 else np.sin(-m * theta)) if m else 1
        waves += size * np.sqrt(n + 1) * radial * around
    return waves


def plate_matrix(modes, terms=PLATE, rings=40, angles=72):
    """The true ``transfer[received, sent]`` of a link's modes, with a plate at the transmitter.

    ``terms`` is the value of ``sim.channel_aberration``, and () gives the empty link. The default
    nodes are enough for about 100 modes of the paper's link.
    """
    link = modes.link
    source, source_area = polar_nodes(link.transmit_radius, rings, angles)
    target, target_area = polar_nodes(link.receive_radius, rings, angles)
    plate = np.exp(2j * np.pi * plate_waves(terms, source / link.transmit_radius))
    sent = np.array([mode.input(source.real, source.imag) for mode in modes]) * plate * source_area
    wanted = np.array([mode.output(target.real, target.imag) for mode in modes]) * target_area
    arrived = fresnel_sum(sent, source, target, link.wavelength * link.distance, angles)
    return wanted.conj() @ arrived.T


def complex_error_db(measured, true, scale=False):
    """The power of the error over that of the truth, once one common phase is taken out.

    With ``scale``, one common factor of any modulus is taken out of ``measured``.
    """
    shared = np.vdot(true, measured)
    factor = shared / (np.vdot(true, true).real if scale else abs(shared))
    return float(20 * np.log10(np.linalg.norm(measured / factor - true) / np.linalg.norm(true)))
