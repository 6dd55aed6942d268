"""Frames that are read together give what they give one by one."""

from dataclasses import replace

import numpy as np
import pytest
from small_bench import TINY

import hwtoolkit as hw
from hwtoolkit.measurement.receivers import reconstruction
from hwtoolkit.measurement.receivers.base import Block
from hwtoolkit.measurement.receivers.offaxis import OffAxisReconstructor
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.optics.interferometry.structure import CameraStructure, Ghost
from hwtoolkit.optics.modes.base import bases_of
from hwtoolkit.results.records import Flag

GHOST = CameraStructure(ghosts=(Ghost(0.05, 0.02, 0.2, -0.1, 3, -2),)).arrays


def captured(kind="off-axis"):
    """A receiver, and the blocks and captures of five modes."""
    with hw.open_bench("sim-ideal", TINY | {"receiver.kind": kind}) as bench:
        scan = MatrixScan(bench, bases_of(hw.svd_modes(bench.link, 5)), 1)
        blocks = list(scan.receiver.plan(scan.launch(index, None) for index in range(5)))
        return scan.receiver, blocks, [scan.receiver.capture(block) for block in blocks]


@pytest.mark.parametrize("kind", ["off-axis", "phase-shifting"])
def test_each_launch_of_a_long_block_keeps_its_own_reading(kind):
    receiver, blocks, captures = captured(kind)
    captures[1][-1] = replace(captures[1][-1], flags=Flag.SATURATED)
    captures[3] = [replace(one, values=one.values // 2) for one in captures[3]]
    blocks, captures = blocks * 9, captures * 9  # which is more than one batch
    alone = [receiver.reconstruct(*pair)[0] for pair in zip(blocks, captures, strict=True)]
    whole = Block([block.launches[0] for block in blocks], [])
    together = receiver.reconstruct(whole, [one for own in captures for one in own])
    assert Flag.SATURATED in together[1].flags
    assert Flag.DISTURBED in together[3].flags
    assert not together[0].flags
    for one, other in zip(alone, together, strict=True):
        for name in ("flags", "launched", "time", "noise", "noise_per_mode", "photometry"):
            assert getattr(one, name) == getattr(other, name)
        np.testing.assert_array_equal(one.frame, other.frame)
        np.testing.assert_equal(vars(one.projection), vars(other.projection))


@pytest.mark.parametrize("folded", [True, False])
@pytest.mark.parametrize("terms", [{}, {"refocus": 0.004, "fine_structure": GHOST}])
def test_overlaps_are_the_coefficients_of_the_readings(terms, folded, monkeypatch):
    if not folded:
        monkeypatch.setattr(reconstruction, "_MOST_FOLDED", 0)
    receiver, _, captures = captured()
    frames, (exposure, blank) = [own[0].values for own in captures], *receiver.references().items()
    setting = receiver.bench.settings, terms, receiver.received, receiver.wavelength
    reader = OffAxisReconstructor(*setting, blank.shape, (0, 0))
    for tilt in (0, 1):  # a new reference must replace the matrix of the last one
        counts = blank[reader.sampler.box]
        counts = counts * np.linspace(1, 1 + tilt, counts.shape[1], dtype="f4")
        reader.set_reference(counts, exposure, np.ones(counts.shape, bool))
        background = reader.assumed_background(blank, 1, exposure)
        readings = [reader.read(one, background, exposure, Flag(0)) for one in frames]
        expected = np.array([one.projection.coefficients for one in readings])
        found = reader.overlaps(frames, background, exposure)
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6 * np.abs(expected).max())
