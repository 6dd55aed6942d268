"""The compiled transforms, splines and sums of the frames' path, against plain NumPy."""

import numba
import numpy as np
import pytest
from scipy import fft

from hwtoolkit.optics import band_fft
from hwtoolkit.optics.band_fft import FrameTransform, ImageTransform, RowTransform
from hwtoolkit.optics.interferometry.offaxis import Surface
from hwtoolkit.optics.lanes import mark
from hwtoolkit.optics.powers import weighted_powers
from hwtoolkit.optics.products import products
from hwtoolkit.optics.strips import RADICES

# Each butterfly by itself, several in a row, and large prime factors.
PERIODS = *RADICES, 49, 75, 121, 160, 32 * 23, 13


def complex_noise(*shape):
    return np.random.default_rng(shape).normal(size=(*shape, 2)).astype("f4").view("c8")[..., 0]


def waves(period, bins, places, carrier=0):
    return np.exp(-2j * np.pi * np.outer(carrier + bins / period, places))


def assert_close(found, expected):
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6 * np.abs(expected).max())


@pytest.mark.parametrize("period", PERIODS)
def test_rows_give_the_sums_of_a_fourier_transform(period):
    for rows, columns, half in ((16, period, period // 2), (35, period // 2 + 1, period // 9)):
        images, bins = complex_noise(2, rows, columns), np.arange(-half, half + 1)
        weights = np.abs(complex_noise(rows, columns))
        found = RowTransform(weights, period, bins, 0.27, -3)(images)
        along = waves(period, bins, np.arange(columns) - 3, 0.27)
        assert_close(found, along @ (images * weights).swapaxes(1, 2))


@pytest.mark.parametrize(("rows", "columns"), [(3, 8), (5, 21), (22, 9), (2, 9), (4, 7)])
def test_products_are_numpys(rows, columns):
    left, rights = complex_noise(19, rows).T, complex_noise(2, 19, columns)
    assert_close(products(left, rights), left @ rights)
    with pytest.raises(ValueError, match="mismatch"):
        products(left, rights[:, 1:])


def test_a_vector_operation_refuses_an_array_with_gaps():
    def set_mark(marks):
        mark((marks, 1))

    with pytest.raises(Exception, match="only contiguous arrays"):
        numba.njit(set_mark)(np.zeros(8, np.int64)[::2])


def test_images_go_there_and_back():
    images, shape = complex_noise(2, 3, 30, 18), (30, 18)
    forward, back = (
        ImageTransform(np.ones(shape), shape, [sign * np.arange(size) for size in shape])
        for sign in (1, -1)
    )
    assert_close(forward(images), fft.fft2(images))
    assert_close(back(forward(images)), 30 * 18 * images)


@pytest.mark.parametrize("period", PERIODS[:-1])
@pytest.mark.parametrize("kind", ["u1", "u2", "i4", "f8"])
def test_a_part_of_frames_gives_a_band_around_the_carrier(period, kind):
    rng, rows, columns = np.random.default_rng(period), period - period // 10, period % 37 + 1
    frames = rng.integers(0, 256 if kind == "u1" else 2**16, (2, rows + 3, columns + 2)).astype(
        kind
    )
    taper = np.maximum(rng.uniform(-0.5, 1, (rows, columns)), 0)
    bins = [np.arange(-(period // 8), period // 8 + 1), np.arange(-5, 6)]
    gain = rng.random([len(one) for one in bins])
    less = 1000 * complex_noise(*gain.shape)
    found = FrameTransform(taper, [period, 40], bins, (0.23, -0.3), gain)(frames, 3, 2, less)
    down, across = (
        waves(period, bins[0], range(rows), 0.23),
        waves(40, bins[1], range(columns), -0.3),
    )
    expected = gain * (down @ (frames[:, 3:, 2:] * taper) @ across.T) - less
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * np.linalg.norm(frames))


@pytest.mark.parametrize("late", [False, True])
def test_a_second_thread_changes_no_digit_whenever_it_starts(late, monkeypatch):
    frames = np.random.default_rng(0).integers(0, 4096, (20, 200, 300), np.uint16)
    setting = (
        np.ones((200, 300)),
        [200, 300],
        [np.arange(-9, 10)] * 2,
        (0.2, 0.3),
        np.ones((19, 19)),
    )
    alone = FrameTransform(*setting)(frames)
    monkeypatch.setattr(band_fft, "_SHARED_FROM", 0)
    monkeypatch.setattr(band_fft, "usable_cores", lambda: 2)
    shared, offers = FrameTransform(*setting), []
    np.testing.assert_array_equal([shared(frame) for frame in frames], alone)

    def work_now(work, *arguments):
        work(*arguments)
        offers.append(arguments[-2].sum())

    # The second thread does every strip before the first has begun, or comes when all is over.
    monkeypatch.setattr(
        band_fft, "offer", (lambda *call: offers.append(call)) if late else work_now
    )
    found = shared(frames)
    if late:
        work_now(*offers.pop())
    assert offers == [20 * 19]
    np.testing.assert_array_equal(found, alone)


def test_arrays_of_another_shape_never_reach_the_unchecked_loops():
    bins, weights = [np.arange(3)] * 2, np.ones((20, 20))
    with pytest.raises(ValueError, match="do not fit weights"):
        RowTransform(weights, 20, bins[0])(complex_noise(1, 20, 19))
    with pytest.raises(ValueError, match="period of 16"):
        RowTransform(weights, 16, bins[0])
    with pytest.raises(ValueError, match="lack a part"):
        FrameTransform(weights, [20, 20], bins, (0, 0), np.ones((3, 3)))(np.ones((24, 24)), 5, 0)
    read = Surface(complex_noise(8, 8), (1, 1)).evaluator(np.ones(9), np.ones(9))
    with pytest.raises(ValueError, match="do not have the shape"):
        read(Surface(complex_noise(8, 7), (1, 1)))


@pytest.mark.parametrize(("shape", "points"), [((40, 30), 203), ((2, 2), 16), ((9, 9), 3)])
def test_many_splines_with_a_gain_are_scipys(shape, points):
    knots, gain = complex_noise(3, *shape), complex_noise(points)
    rows, columns = np.random.default_rng(0).uniform(-5, 50, (2, points))
    surfaces = Surface(knots, (0.7, 0.5))
    expected = [Surface(one, surfaces.scales).at(rows, columns) * gain for one in knots]
    assert_close(surfaces.evaluator(rows, columns, gain)(surfaces), expected)


def test_weighted_powers_are_sums_of_the_intensity():
    fields, weights = complex_noise(3, 50, 47), np.abs(complex_noise(4, 50 * 47))
    expected = np.abs(fields.reshape(3, -1).astype(complex)) ** 2 @ weights.T
    assert_close(weighted_powers(fields, weights), expected)
