"""Textbook formulas that share no code with the package, to check it against."""

import numpy as np
from scipy import special


def grid(half_width, size):
    """x as a row, y as a column, and the area of a cell."""
    axis = (np.arange(size) + 0.5) * 2 * half_width / size - half_width
    return axis[None, :], axis[:, None], (2 * half_width / size) ** 2


def overlap(a, b):
    """The complex overlap of two fields, each scaled to unit power."""
    return np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b))


def angular_spectrum(field, pitch, wavelength, z):
    """2ik du/dz + Δu = 0, solved by FFT."""
    kappa = 2 * np.pi * np.fft.fftfreq(len(field), pitch)
    squared = kappa**2 + kappa[:, None] ** 2
    return np.fft.ifft2(np.fft.fft2(field) * np.exp(-1j * squared * z * wavelength / (4 * np.pi)))


def first_order(field, carrier, iris):
    """The light of a panel that passes an iris, on the same pixels, with the carrier removed."""
    rows, columns = field.shape
    fy, fx = np.fft.fftfreq(rows)[:, None], np.fft.fftfreq(columns)
    passed = np.fft.ifft2(np.fft.fft2(field) * (np.hypot(fx - carrier[0], fy - carrier[1]) <= iris))
    y, x = np.indices(field.shape)
    return passed * np.exp(-2j * np.pi * (carrier[0] * x + carrier[1] * y))


def winding(field, radius):
    """How many turns the phase of field(x, y) makes around a circle, from +x toward +y."""
    theta = np.linspace(0, 2 * np.pi, 721)
    phase = np.unwrap(np.angle(field(radius * np.cos(theta), radius * np.sin(theta))))
    return (phase[-1] - phase[0]) / (2 * np.pi)


def link_crosstalk(modes, launch):
    """The paper's p for the link alone, where launch(mode, x, y) fills the transmit aperture."""
    link = modes.link
    source, source_area = polar_nodes(link.transmit_radius)
    target, target_area = polar_nodes(link.receive_radius)
    root = np.sqrt(target_area)
    outputs = [mode.output(target.real, target.imag) * root for mode in modes]
    sent = np.array([launch(mode, source.real, source.imag) for mode in modes]) * source_area
    arrived = fresnel_sum(sent, source, target, link.wavelength * link.distance) * root
    return np.array([[abs(overlap(output, one)) ** 2 for one in arrived] for output in outputs])


def fresnel_sum(amounts, source, target, lambda_z, angles=64):
    """Σ amount · exp(iπ |target - source|² / λz) / iλz ``[field, target]``, between polar nodes.

    A distance depends only on the difference of two angles, so a ring's sum is a convolution.
    """
    apart = abs(target.reshape(-1, angles, 1) - source[::angles])
    green = np.fft.fft(np.exp(1j * np.pi * apart**2 / lambda_z) / (1j * lambda_z), axis=1)
    harmonics = np.fft.fft(amounts.reshape(len(amounts), -1, angles))
    return np.fft.ifft(np.einsum("tas,fsa->fta", green, harmonics)).reshape(len(amounts), -1)


def polar_nodes(radius, rings=56, angles=64):
    """Points x + iy and areas for integrating over a disk, with no staircase at its rim."""
    nodes, weights = np.polynomial.legendre.leggauss(rings)
    r = radius * (nodes + 1) / 2
    points = np.outer(r, np.exp(2j * np.pi * np.arange(angles) / angles))
    return points.ravel(), np.repeat(r * weights * radius * np.pi / angles, angles)


def matern_structure(r, variance, nu, kappa0):
    """Twice the variance less the covariance, from the paper's Bessel function."""
    z = kappa0 * np.asarray(r)
    return 2 * variance * (1 - z**nu * special.kv(nu, z) / (special.gamma(nu) * 2 ** (nu - 1)))


def dense(taps):
    """A lattice's taps as the matrix ``[point, lattice point]``."""
    matrix = np.zeros((len(taps.starts), taps.size))
    places = taps.starts[:, None] + np.arange(taps.weights.shape[1])
    np.put_along_axis(matrix, places, taps.weights, axis=1)
    return matrix
