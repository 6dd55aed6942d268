"""A basis, a system, an encoder, an acquisition and a receiver that the product does not have.

Each is added as a new feature would be: a class, and an entry in a registry. docs/architecture.md
gives these classes as examples.
"""

import itertools
import math

import numpy as np
import pytest
from small_bench import SMALL, TINY, measure_tiny

import hwtoolkit as hw
from hwtoolkit.drivers import SLM, Camera, Frame
from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.measurement.acquisition.base import Acquisition, Capture, slm_pattern
from hwtoolkit.measurement.acquisition.registry import ACQUISITIONS
from hwtoolkit.measurement.readings import Reading
from hwtoolkit.measurement.receivers.base import Block, Receiver
from hwtoolkit.measurement.receivers.offaxis import OffAxisReceiver
from hwtoolkit.measurement.receivers.registry import RECEIVERS
from hwtoolkit.optics.geometry import Disk
from hwtoolkit.optics.holograms.base import Encoder
from hwtoolkit.optics.holograms.registry import ENCODERS, EncoderKind
from hwtoolkit.optics.modes.basis import fields_of
from hwtoolkit.optics.projection import Projector
from hwtoolkit.optics.systems.base import OpticalSystem, Pilots
from hwtoolkit.optics.systems.link import LinkSystem
from hwtoolkit.optics.systems.registry import SYSTEMS
from hwtoolkit.results.records import Flag
from hwtoolkit.settings.kinds import RECEIVER_KINDS, ReceiverKind


class Rings(hw.Basis):
    """Rings of light with the charges 0, 1, -1, 2, ..., focused ``focus`` metres away."""

    def __init__(self, plane, count, focus=math.inf):
        self._charges, self._focus = [0, 1, -1, 2, -2][:count], focus
        super().__init__("rings", [f"l={charge}" for charge in self._charges], plane)

    def field(self, index, wavelength):
        charge, waist = self._charges[index], self.plane.radius / 3
        norm = math.sqrt(2 / math.pi / math.factorial(abs(charge))) / waist

        def ring(x, y):
            z = (x + 1j * np.sign(charge) * y) * math.sqrt(2) / waist
            exponent = -(x**2 + y**2) * (1 / waist**2 + 1j * math.pi / wavelength / self._focus)
            return (norm * z ** abs(charge) * np.exp(exponent))[None]

        return ring

    def charge(self, index):
        return self._charges[index]


def test_a_new_basis_is_projected_onto_what_the_link_makes_of_it():
    with hw.open_bench("sim-ideal", SMALL) as bench:
        run = hw.measure(bench, Rings(bench.transmit_plane, 5, bench.link.distance))
    assert (run.family, run.labels[2], run.warnings) == ("rings", "l=-1", [])
    assert run.crosstalk_db < -42
    assert np.abs(np.diag(run.transfer)) == pytest.approx(1, abs=0.02)
    assert np.ptp(np.angle(np.diag(run.transfer) / run.transfer[0, 0])) < 0.02
    assert run.oam[run.oam_charges == -1, 2] > 0.99


class LinkWithPlate(LinkSystem):
    """A link with a spiral plate of charge 1 in its transmit aperture."""

    @classmethod
    def fitted_link(cls, tables, near, far):
        return hw.Link(**tables["link"])

    def propagate(self, field, wavelength):
        def twisted(x, y):
            return field(x, y) * np.exp(1j * np.arctan2(y, x))

        return super().propagate(twisted, wavelength)

    def pilots(self, wavelength, count, cycles):
        return Pilots(super().pilots(wavelength, count, cycles).sent, None)


def test_a_new_system_decides_what_is_looked_for(monkeypatch):
    monkeypatch.setitem(SYSTEMS, "plate", LinkWithPlate)
    with hw.open_bench("sim-ideal", SMALL | {"sim.spiral_plate": 1}) as table:
        rings = Rings(table.transmit_plane, 3, table.link.distance)
        as_link = hw.measure(table, rings)
        settings = hw.load_settings("sim-ideal", SMALL | {"system.kind": "plate"})
        run = hw.measure(hw.Bench(settings, table.slm, table.camera), rings)
    assert as_link.efficiency.max() < 0.01
    assert run.efficiency.min() > 0.98
    assert run.settings["system"]["kind"] == "plate"


class LeeEncoder(Encoder):
    """Stripes of 0 and π, whose width sets the amplitude and whose place sets the phase."""

    def encode(self, field, *, steps=1, charge=None, screen=None, exact=False):
        (x, y), radius = self.axes, self.aperture.radius
        inside = np.hypot(x, y[:, None]) <= 1
        wanted = field(x, y[:, None])[0] * inside
        amplitude = np.abs(wanted) / np.abs(wanted).max()
        tilt = 2 * np.pi * radius * (self.carrier[0] * x + self.carrier[1] * y[:, None])
        stripes = np.cos(tilt + np.angle(wanted)) > np.sqrt(1 - amplitude**2)
        levels = np.where(
            stripes, 1 - self.corrections.response.blank, self.corrections.response.blank
        )
        power = (2 / np.pi) ** 2 * np.mean(amplitude[inside] ** 2)
        return self.hologram([levels.astype(np.uint8)], float(power))


def test_a_new_encoder_drives_a_panel_of_one_bit(monkeypatch):
    binary = SMALL | {"slm.bit_depth": 1}
    with pytest.raises(hw.InputError, match="needs a bit_depth of at least 4"):
        hw.load_settings("sim-ideal", binary)
    monkeypatch.setitem(ENCODERS, "lee", EncoderKind(LeeEncoder, orders=2, fewest_bits=1))
    with hw.open_bench("sim-ideal", binary | {"slm.encoding": "lee"}) as bench:
        modes = hw.svd_modes(bench.link, 6)
        run, hologram = hw.measure(bench, modes), next(hw.holograms(bench.settings, modes))
    assert set(np.unique(hologram.levels)) == {0, 1}
    assert run.crosstalk_db < -28
    assert run.efficiency.min() > 0.95


class SequenceAcquisition(Acquisition):
    """Takes the frames of up to 64 patterns in one go, as from an uploaded sequence."""

    takes_frames_ahead = True

    def __init__(self, bench):
        super().__init__(bench)
        self._taken = {}
        bench.sequences = self._lengths = []

    def acquire(self, patterns, upcoming=()):
        if not all(pattern in self._taken for pattern in patterns):
            sequence = [*patterns, *itertools.islice(upcoming, max(64 - len(patterns), 0))]
            self._taken = {pattern: self._take(pattern) for pattern in sequence}
            self._lengths.append(len(sequence))
        return (self._taken.pop(pattern) for pattern in patterns)

    def set_exposure(self, seconds):
        self._taken = {}
        return super().set_exposure(seconds)

    def _take(self, pattern):
        self.display(pattern)
        return Capture(self.frame(), self.exposure, self.clock.now())


@pytest.mark.parametrize(
    ("keys", "longest"),
    [({}, 15), ({"turbulence.cn2": 1e-15}, 5), ({"receiver.kind": "phase-shifting"}, 64)],
)
def test_a_new_acquisition_reads_ahead_but_never_into_other_air(monkeypatch, keys, longest):
    stepwise = measure_tiny(3, keys)
    acquisitions = [SequenceAcquisition, *ACQUISITIONS]
    monkeypatch.setattr("hwtoolkit.measurement.acquisition.registry.ACQUISITIONS", acquisitions)
    with hw.open_bench("sim-ideal", TINY | keys) as bench:
        run = hw.measure(bench, hw.svd_modes(bench.link, 5), 3)
    assert max(bench.sequences) == longest
    assert run.transfers == pytest.approx(stepwise.transfers, abs=0.01)


class MixingReceiver(OffAxisReceiver):
    """Sends the Fourier sums of all modes, and solves for the whole matrix at once."""

    spoiled = 0  # the matrices that are still to be flagged

    def plan(self, launches):
        launches, transmitter = list(launches), self.transmitter
        if len(launches) == 1:  # a pilot
            yield from super().plan(launches)
            return
        self._weights = np.fft.fft(np.eye(len(launches)), norm="ortho")
        sums = transmitter.sums(self._weights)
        self._holograms = [transmitter.encode_samples(one, None, 0) for one in sums]
        yield Block(launches, [slm_pattern(one.levels) for one in self._holograms])

    def reconstruct(self, block, captures):
        if len(block.launches) == 1:
            return super().reconstruct(block, captures)
        background, exposure, sampled = captures[-1].background, captures[-1].exposure, []
        for capture, hologram in zip(captures, self._holograms, strict=True):
            reading = self.reconstructor.read(capture.values, background, exposure, Flag(0))
            sampled.append(reading.projection.coefficients / math.sqrt(hologram.power))
        modes = np.array(
            [
                one(self.projector.x, self.projector.y)[0]
                for one in fields_of(self.received, self.wavelength)
            ]
        )
        fields = self._weights.conj() @ sampled @ (modes / self.projector.norms[:, None])
        flags = Flag.DISTURBED if MixingReceiver.spoiled else Flag(0)
        MixingReceiver.spoiled = max(MixingReceiver.spoiled - 1, 0)
        noise = np.zeros(fields.shape[1])
        return [Reading(self.projector.project(one, noise), 1, flags=flags) for one in fields]

    def picture(self, reading):
        return None


@pytest.mark.parametrize("spoiled", [0, 1])
def test_a_new_receiver_gives_a_whole_matrix_and_repeats_it_whole(monkeypatch, spoiled):
    keys = {"sim.channel_aberration": [0.05, 0, 0.03, 0.04]}
    by_column = measure_tiny(1, keys)
    monkeypatch.setitem(RECEIVER_KINDS, "mixing", ReceiverKind("mixing", uses_sideband=True))
    monkeypatch.setitem(RECEIVERS, "mixing", MixingReceiver)
    monkeypatch.setattr(MixingReceiver, "spoiled", spoiled)
    run = measure_tiny(1, keys | {"receiver.kind": "mixing"})
    assert run.receiver == "mixing"
    assert by_column.crosstalk_db > -12
    assert run.transfer == pytest.approx(by_column.transfer, abs=0.04)
    assert run.record.columns.flags.tolist() == [Flag.REPEATED * spoiled] * 5


# A bench for two polarisations. Its panel shows the real and imaginary part of each polarisation
# in four strips, and its camera's frame holds them in the same way.
SIDE, MIDDLE, SWING = 48, 2**15, 2**13
HALF_WAVE_AT = 800e-9


def plate(wavelength):
    """The Jones matrix of a retarder at 45°."""
    half = math.pi / 2 * HALF_WAVE_AT / wavelength
    return np.array(
        [[math.cos(half), -1j * math.sin(half)], [-1j * math.sin(half), math.cos(half)]]
    )


def to_strips(field):
    return np.rint(MIDDLE + SWING * np.vstack([*field.real, *field.imag])).astype(np.uint16)


def from_strips(levels):
    real, imaginary = (levels.astype(float) - MIDDLE).reshape(2, 2, SIDE, SIDE) / SWING
    return real + 1j * imaginary


class VectorTable(SLM, Camera):
    shape, bit_depth = (4 * SIDE, SIDE), 16

    def __init__(self, wavelength):
        self.clock, self._plate, self.shown = VirtualClock(), plate(wavelength), None

    def write(self, levels):
        self.shown = levels

    def set_exposure(self, seconds):
        return seconds

    def grab(self):
        return Frame(
            to_strips(np.tensordot(self._plate, from_strips(self.shown), 1)), self.clock.now()
        )


class PolarizedRings(Rings):
    def __init__(self, plane):
        super().__init__(plane, 2)
        self.labels = [f"{axis} {label}" for axis in "HV" for label in self.labels]

    def field(self, index, wavelength):
        ring = super().field(index % 2, wavelength)
        return lambda x, y: np.multiply.outer(np.eye(2)[index // 2], ring(x, y)[0])

    def charge(self, index):
        return None


class Retarder(OpticalSystem):
    def propagate(self, field, wavelength):
        return lambda x, y: np.tensordot(plate(wavelength), field(x, y), 1)

    def pilots(self, wavelength, count, cycles):
        return Pilots(PolarizedRings(self.planes(wavelength)[0]), None)


class VectorEncoder(Encoder):
    def encode(self, field, *, steps=1, charge=None, screen=None, exact=False):
        axis = np.linspace(-1, 1, SIDE)
        wanted = field(axis, axis[:, None])
        wanted /= np.abs(wanted).max()
        self.box = np.s_[:, :]
        return self.hologram([to_strips(wanted)], float(np.mean(np.abs(wanted) ** 2)))


class VectorReceiver(Receiver):
    def __init__(self, bench, received, transmitter):
        super().__init__(bench, received, transmitter)
        axis = np.linspace(-1, 1, SIDE) * received.plane.radius
        pixels = Disk(*np.meshgrid(axis, axis), np.full((SIDE, SIDE), np.diff(axis)[0] ** 2), 1)
        self.projector = Projector(received, self.wavelength, pixels)
        self.unavailable["oam"] = "The pixels lie on no rings."

    def read_pilot(self, plain, still):
        return self.read(plain).projection.power, []

    def plan(self, launches):
        return (Block([one], [slm_pattern(one.hologram.levels)]) for one in launches)

    def reconstruct(self, block, captures):
        field = from_strips(captures[0].values).reshape(2, -1)
        seen = self.projector.project(field, np.zeros(field.shape[1]))
        return [Reading(seen, block.launches[0].hologram.power, time=captures[0].time)]


@pytest.mark.parametrize("wavelength", [HALF_WAVE_AT, 2 * HALF_WAVE_AT])
def test_two_polarisations_pass_all_five_seams_at_each_wavelength(monkeypatch, wavelength):
    monkeypatch.setitem(SYSTEMS, "retarder", Retarder)
    monkeypatch.setitem(ENCODERS, "vector", EncoderKind(VectorEncoder, orders=0))
    monkeypatch.setitem(RECEIVER_KINDS, "vector", ReceiverKind("vector"))
    monkeypatch.setitem(RECEIVERS, "vector", VectorReceiver)
    monkeypatch.setattr(
        "hwtoolkit.measurement.acquisition.registry.ACQUISITIONS", [SequenceAcquisition]
    )
    device = {
        "width": SIDE,
        "height": 4 * SIDE,
        "bit_depth": 16,
        "aperture_radius": 20,
        "pitch": 1e-5,
    }
    keys = {
        "system": {"kind": "retarder", "wavelength": wavelength},
        "slm": device | {"encoding": "vector", "iris": 0.45},
        "camera": device,
        "receiver.kind": "vector",
    }
    table = VectorTable(wavelength)
    bench = hw.Bench(hw.load_settings("sim-ideal", keys), table, table)
    sent = PolarizedRings(bench.transmit_plane)
    run = hw.measure(bench, sent, received=PolarizedRings(bench.receive_plane))
    assert run.transfer == pytest.approx(np.kron(plate(wavelength), np.eye(2)), abs=1e-3)
    assert hw.measure(bench, sent).transfer == pytest.approx(np.eye(4), abs=1e-3)


def test_the_scalar_parts_refuse_two_polarisations():
    with hw.open_bench("sim-ideal", TINY) as bench:
        modes = hw.svd_modes(bench.link, 2)
        with pytest.raises(hw.InputError, match="the panel shapes one"):
            hw.measure(bench, PolarizedRings(bench.transmit_plane), received=modes.received)
        with pytest.raises(hw.InputError, match="one reference beam shows only one"):
            hw.measure(bench, modes, received=PolarizedRings(bench.receive_plane))
