"""A second bench with a DMD, which shares no code and no formula with sim/ or with the encoder.

It is given to the toolkit as a lab's own drivers would be: the panel has only ``write``.
"""

import numpy as np
from plate_truth import plate_waves
from scipy import fft, ndimage

import hwtoolkit as hw
from hwtoolkit.drivers import SLM, Camera, Frame
from hwtoolkit.drivers.clock import VirtualClock

FLIP = 12e-6  # seconds after which a pattern replaces the one before it


class Table:
    """The hidden optics. Lengths are in aperture radii, where the link has the constant ``c``."""

    def __init__(self, settings, unit, waves, plate):
        self.clock, self.noise = VirtualClock(), np.random.default_rng(len(plate))
        slm, camera, self.c = settings.slm, settings.camera, settings.link.build().c
        rng, side = np.random.default_rng(unit), slm.width
        pixels = np.arange(side) - (side - 1) / 2
        z = (pixels + 1j * pixels[:, None]) / slm.aperture_radius
        # Focus and astigmatism, and a fifth as much of coma, trefoil and the fourth order.
        terms = np.append([0, 0], rng.normal(size=12) * np.repeat([1, 0.2, 0.1], [3, 4, 5]))
        warp = plate_waves(terms, z)
        warp *= waves / np.ptp(warp[abs(z) <= 1])
        self.lit = np.exp(-(abs(z + 0.1 - 0.2j) ** 2) / 1.5**2 + 2j * np.pi * warp).astype("c8")
        self.dead = rng.random(z.shape) < 1e-4
        self.dead[:, rng.integers(side // 4, 3 * side // 4)] = True  # a whole column stays off

        # The iris keeps a square of the spectrum's bins, which gives a coarse image of the panel.
        reach = int(slm.iris * side) + 2
        steps = np.arange(-reach, reach + 1)
        self.bins = [round(f * side) + steps for f in (slm.carrier_y, slm.carrier_x)]
        fy, fx = (bins / side for bins in self.bins)
        inside = np.hypot(fx - slm.carrier_x, fy[:, None] - slm.carrier_y) < slm.iris
        self.iris = inside * np.sinc(0.96 * fx) * np.sinc(0.96 * fy[:, None])
        self.s = s = np.linspace(-1.15, 1.15, 8 * reach)
        at = s * slm.aperture_radius
        self.back = [
            np.exp(2j * np.pi * (np.outer(at + (side - 1) / 2, f) - carrier * at[:, None])) / side
            for f, carrier in ((fy, slm.carrier_y), (fx, slm.carrier_x))
        ]
        image = s + 1j * s[:, None]
        self.plate = np.exp(2j * np.pi * plate_waves(plate, image / np.maximum(abs(image), 1)))

        pixels = np.arange(camera.width) - (camera.width - 1) / 2
        q = (pixels + 1j * pixels[:, None]) / camera.aperture_radius
        p = (q - 0.03 * (rng.normal(size=2) @ (1, 1j))) * np.exp(1j * rng.uniform(-3, 3)) / 0.97
        self.p, self.axis = p.conj() if unit % 2 else p, np.linspace(-2, 2, 16 * round(self.c))
        turns = -0.262 * pixels + 0.235 * pixels[:, None] + 0.7 * abs(q) ** 2
        self.reference = np.exp(-(abs(q - 0.1) ** 2) / 1.7**2 + 2j * np.pi * turns)
        self.before = self.now = self.arrived(np.zeros(z.shape, bool))
        self.changed = 0.0

    def arrived(self, on):
        """The field on the sensor, by an FFT of the mirrors and Fresnel's integral."""
        # The window reflects a little, and so does each mirror that is off.
        light = np.where(on & ~self.dead, np.complex64(1.02), np.complex64(0.02 + 0.05j)) * self.lit
        spectrum = fft.fft2(light)[np.ix_(*self.bins)] * self.iris
        launched = self.back[0] @ spectrum @ self.back[1].T * self.plate
        s, axis, p = self.s, self.axis, self.p
        along = np.exp(1j * self.c * (s**2 / 2 - np.outer(axis, s))) * (s[1] - s[0])
        smooth = along @ launched @ along.T * self.c / (2 * np.pi)
        places = (np.array([p.imag, p.real]) - axis[0]) / (axis[1] - axis[0])
        bend = np.exp(0.5j * self.c * abs(p) ** 2)
        return 2 * bend * ndimage.map_coordinates(smooth, places, order=1)

    def light(self, start, exposure):
        """The mean light of an exposure, during which the mirrors may flip."""
        old = np.clip((self.changed + FLIP - start) / exposure, 0, 1)
        reference = self.reference * np.exp(0.3j * np.sin(2 * start))
        return old * abs(self.before + reference) ** 2 + (1 - old) * abs(self.now + reference) ** 2


class Mirrors(SLM):
    bit_depth, latency, settle_time = 1, 0, 15e-6

    def __init__(self, table):
        self.table, self.clock, self.shape = table, table.clock, table.lit.shape

    def write(self, levels):
        assert levels.max() <= 1
        table = self.table
        table.before, table.now = table.now, table.arrived(levels > 0)
        table.changed = self.clock.now()


class Sensor(Camera):
    bit_depth, exposure = 10, 1e-3

    def __init__(self, table):
        self.table, self.clock, self.shape = table, table.clock, table.p.shape

    def set_exposure(self, seconds):
        self.exposure = min(max(seconds, 2e-6), 1)
        return self.exposure

    def grab(self):
        self.clock.wait_until((now := self.clock.now()) + self.exposure + 50e-6)
        electrons = 2e8 * self.exposure * self.table.light(now, self.exposure)
        electrons += np.sqrt(electrons + 100) * self.table.noise.standard_normal(self.shape)
        return Frame(np.clip(np.rint(electrons / 28 + 12), 0, 1023).astype("u2"), now)


def open_other_dmd(unit, waves=4, plate=(), calibration=None, distance=1000, sides=(768, 192)):
    """Open the bench, whose backplane has so many waves. ``sides`` are the devices' pixels."""
    slm, camera = (
        {"width": side, "height": side, "aperture_radius": share * side}
        for side, share in zip(sides, (0.44, 0.4), strict=True)
    )
    slm |= {"modulation": "binary", "latency": 0, "settle_time": 15e-6}
    camera |= {"fill_factor": 0, "bit_depth": 10}
    keys = {"slm": slm, "camera": camera, "link.distance": distance}
    table = Table(settings := hw.load_settings("sim-ideal", keys), unit, waves, plate)
    return hw.Bench(settings, Mirrors(table), Sensor(table), calibration=calibration)
