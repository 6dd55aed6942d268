"""The arithmetic behind the live window."""

import gc
import tracemalloc

import numpy as np
import pytest
from small_bench import open_small

import hwtoolkit as hw
from hwtoolkit.gui.live.mailbox import Mailbox
from hwtoolkit.gui.live.messages import FrameRate, Notice, Scene, Warnings
from hwtoolkit.measurement.preview import preview
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.optics.modes.base import bases_of
from hwtoolkit.optics.pointing import pointing
from hwtoolkit.results.records import Columns
from hwtoolkit.results.running_mean import RunningMean
from hwtoolkit.results.thumbnail import Thumbnail


def misalignment(keys, modes):
    with open_small(keys) as bench:
        scan = MatrixScan(bench, bases_of(modes), 1)
        field = scan.receiver.picture(scan.column(scan.launch(0, None)).reading)
    beam = modes.received.field(0, modes.link.wavelength)
    return pointing(field, beam, modes.link.receive_radius, scan.receiver.reconstructor.aperture)


@pytest.mark.parametrize(("family", "label"), [("svd", (0, 0)), ("lg", (0, 2)), ("hg", (1, 1))])
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"sim.offset_x": 6, "sim.offset_y": -3}, (6 - 3j, 0, 0)),
        ({"sim.carrier_y": 0.235}, (0, 0.005j * 84, 0)),
        ({"sim.reference_curvature": 0.5}, (0, 0, -0.5)),
    ],
)
def test_each_misalignment_is_told_alone_along_the_cameras_axes(
    link, family, label, keys, expected
):
    turned = {
        f"{t}.{k}": v for t in ("sim", "camera") for k, v in (("rotation", 1), ("mirror", True))
    }
    found = misalignment(keys | turned, getattr(hw, f"{family}_modes")(link, labels=[label]))
    assert found.offset == pytest.approx(expected[0], abs=0.4)
    assert (found.tilt, found.focus) == pytest.approx(expected[1:], abs=0.03)


def test_a_running_mean_is_the_mean_of_the_last_matrices_in_flat_memory(run):
    def column(number):
        parts = {
            name: values[number % 12][None] for name, values in vars(run.record.columns).items()
        }
        return Columns(**parts | {"crosstalk": parts["crosstalk"] / (1 + number // 6)})

    mean = RunningMean(run.record.setup, 3)
    assert [mean.add(column(number)) for number in range(32)].count(True) == 5
    standing = mean.standing()
    expected = [np.mean([1 / 4, 1 / 5, 1 / 6])] * 2 + [np.mean([1 / 3, 1 / 4, 1 / 5])] * 4
    assert np.diag(standing.mean.crosstalk) == pytest.approx(expected, rel=0.01)
    assert (standing.averaged, mean.run().realizations) == (3, 3)

    tracemalloc.start()
    for number in range(32, 632):
        mean.add(column(number))
    gc.collect()  # which empties Python's lists of free objects
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 100_000  # a row of history for each matrix, and none of its columns


def test_a_large_matrix_shrinks_without_losing_a_strong_entry():
    matrix = np.full((1001, 2050), 1e-6)
    matrix[1000, 1203], matrix[:, 2001:] = 1, np.nan
    small = Thumbnail.of(matrix, 512)
    assert (small.values.shape, small.block, small.covered) == ((501, 410), (2, 5), (1002, 2050))
    assert np.argwhere(small.values == 1).tolist() == [[500, 240]]
    assert np.isnan(small.values[0]).tolist() == [False] * 401 + [True] * 9


def test_a_large_frame_shrinks_without_losing_a_saturated_pixel():
    frame = np.random.default_rng(0).poisson(900, (1500, 2000)).astype(np.uint16)
    frame[701, 1303] = 4095
    seen = preview(frame, 12)
    assert (seen.pixels.shape, np.argwhere(seen.clipped).tolist()) == ((375, 500), [[175, 325]])
    assert (seen.histogram.sum(), seen.histogram[-1], seen.saturated) == (frame.size, 1, 1)


def test_a_mailbox_keeps_the_latest_of_a_kind_and_every_notice():
    mailbox, scene = Mailbox(), Scene([], [], "", "")
    for message in (
        Warnings(["old"]),
        Notice("a"),
        scene,
        FrameRate(1, 0),
        Notice("b"),
        FrameRate(2, 0),
    ):
        mailbox.post(message)
    assert mailbox.take() == [Notice("a"), scene, Notice("b"), FrameRate(2, 0)]
    assert mailbox.take() == []
