"""The activities of a live bench: measuring, and holding a mode for aligning."""

import itertools
import math
import time
from collections.abc import Iterator

import numpy as np

from hwtoolkit.gui.facts import mixes_modes
from hwtoolkit.gui.live.messages import AlignmentReadout, History, Pictures, Warnings
from hwtoolkit.gui.live.rawframes import peak_level
from hwtoolkit.gui.live.source import Post, baseline_of, cropped
from hwtoolkit.measurement.bases import choose_bases
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.burst_adapter import open_adapter
from hwtoolkit.measurement.preview import preview
from hwtoolkit.measurement.readings import MeasuredColumn
from hwtoolkit.measurement.receivers.interferometer import Interferometer
from hwtoolkit.measurement.scan import MatrixScan
from hwtoolkit.optics.arrays import Mask
from hwtoolkit.optics.holograms.base import hologram_bytes
from hwtoolkit.optics.modes.base import Modes
from hwtoolkit.optics.modes.basis import Field
from hwtoolkit.optics.modes.labels import label_text
from hwtoolkit.optics.pointing import pointing
from hwtoolkit.results.groups import groups_matter, groups_of
from hwtoolkit.results.run import Run
from hwtoolkit.results.running_mean import RunningMean
from hwtoolkit.settings.bench import system_of

# Bytes of frames and holograms that are kept, so that a click on a column shows its pictures at
# once. With more modes than fit, the later modes show theirs only once they are measured again.
_KEPT_BYTES = 128 << 20
_LONGEST_WAIT = 4.0  # seconds between redraws of the largest matrices, whose figures take a tenth
_NO_HINTS = "The system has no model, so it gives no arrows."


class Throttle:
    """A limit on how often something is done."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._last = seconds, -math.inf

    def due(self) -> bool:
        """Tell whether the wait is over, and if so start the next wait."""
        if (now := time.perf_counter()) - self._last < self._seconds:
            return False
        self._last = now
        return True


class Measuring:
    """A scan that is repeated with one set of settings, and that reports to the window.

    Call ``restart`` first.

    Parameters
    ----------
    adapted
        How many modes to adapt within ``modes``, or None to send ``modes`` themselves.
    """

    mean: RunningMean

    def __init__(self, post: Post, bench: Bench, modes: Modes, adapted: int | None) -> None:
        self._post, self._bench, self._modes = post, bench, modes
        self._adapter = None if adapted is None else open_adapter(bench, modes, adapted)
        if self._adapter is None:
            self.scan = MatrixScan(bench, choose_bases(bench.settings, modes), 0)
        else:
            self.scan, self._adapter.many_rounds = self._adapter.scan, True
        self._kept: dict[int, MeasuredColumn] = {}
        self._realizations = itertools.count()

    def restart(self, average: int) -> None:
        """Begin a new running mean over the last ``average`` matrices."""
        self.scan.restart()
        setup = (self._adapter or self.scan).setup
        self.mean = RunningMean(setup, average)
        self._plain = RunningMean(setup, average) if self._adapter else self.mean
        # A matrix is sent faster than the window redraws, but at most a million entries a second,
        # since a large matrix takes long to send and to draw. The other replies cost more time to
        # make, and a few in a second are as many as a person can follow.
        entries = len(setup.labels) * len(setup.received_labels)
        self._matrix = Throttle(min(max(1 / 120, entries / 1e6), _LONGEST_WAIT))
        self._history, self._pictures, self._warnings = Throttle(0.2), Throttle(0.25), Throttle(1)

    def columns(self, interval: float) -> Iterator[MeasuredColumn | float | None]:
        """Yield measured columns for ever, and adapt the modes again after ``interval`` seconds.

        While the basis is measured, yield the share of it that is done. After each plain mode that
        is sent for comparison, yield None. The caller can thus obey orders after every frame.
        """
        scan, adapter, learned = self.scan, self._adapter, -math.inf
        count = len(self.mean.setup.labels)
        repeater, plain = (scan.repeater(count) for _ in range(2))
        for number in self._realizations:
            if adapter is None:
                yield from scan.matrix_columns(range(number * count, (number + 1) * count))
                continue
            follows = adapter.follows_wind and self._bench.turbulence.wind_speed > 0
            if follows or scan.clock.now() - learned >= interval:
                yield from adapter.learn(0)
                learned, self.mean.setup = scan.clock.now(), adapter.setup
            # A bench with sequences measures these at once, while its forecast holds.
            adapted = adapter.columns([True], 0, repeater)
            for column in adapter.columns([False], 0, plain):
                self._plain.add(column.values)
                yield None
            self._post(baseline_of(self._plain))
            yield from adapted

    def show_column(self, column: MeasuredColumn, selected: int) -> bool:
        """Add a column to the mean, post the replies that are due, and tell if a matrix ended."""
        whole = self.mean.add(column.values)
        index, frame = column.launch.index, column.reading.frame
        size = hologram_bytes(column.launch.hologram) + (0 if frame is None else frame.nbytes)
        if (index + 1) * size <= _KEPT_BYTES or index == selected:
            self._kept[index] = column
        if self._matrix.due():
            self._post(self.mean.standing())
        if whole and self._history.due():
            self._post(History(np.array(self.mean.history)))
        if whole and self._warnings.due():
            self._post(Warnings(self.mean.run().warnings))
        if index == selected and self._pictures.due():
            self._post(self.pictures(selected))
        return whole

    def show_all(self, selected: int) -> None:
        """Post the matrix, its history, its warnings and the pictures, whether due or not."""
        self._post(self.mean.standing())
        if self.mean.history:
            self._post(History(np.array(self.mean.history)))
            self._post(Warnings(self.mean.run().warnings))
        self._post(self.pictures(selected))

    def pictures(self, index: int) -> Pictures:
        """Return the last pictures that are kept of a sent mode."""
        label, receiver = label_text(self.mean.setup.labels[index]), self.scan.receiver
        if (column := self._kept.get(index)) is None:
            return Pictures(label, None)
        hologram, exposure = cropped(column.launch.hologram.levels), column.reading.exposure
        if not isinstance(receiver, Interferometer):
            return Pictures(label, hologram, exposure=exposure)
        frame = preview(column.reading.first_frame, self._bench.camera.bit_depth)
        field, reader = receiver.picture(column.reading), receiver.reconstructor
        return Pictures(label, hologram, frame, field, reader.aperture, reader.band, exposure)

    def hold(self, index: int) -> None:
        """Measure one mode, in still air if the bench can still it, and post its misalignment."""
        column = self._kept[index] = self.scan.column(self.scan.launch(index, None))
        pictures, error = self.pictures(index), None
        self._post(pictures)
        system, far = system_of(self._bench.settings), self._modes.received
        if pictures.field is not None and pictures.aperture is not None and system.has_model:
            error = pointing(pictures.field, self._beam(index), far.plane.radius, pictures.aperture)
        figure, rows = self._aim(index)
        shares = {figure: float(column.values.crosstalk[0, rows].sum())}
        light, remark = column.reading.projection.power, _NO_HINTS * (not system.has_model)
        peak = peak_level(pictures.frame)
        by_light = bool(remark and rows.all())  # a scatterer leaves little in any one basis
        self._post(
            AlignmentReadout(pictures.label, shares, light, peak, error, None, remark, by_light)
        )
        if self._warnings.due():
            self._post(Warnings(self.scan.warnings_about(column)))

    def _beam(self, index: int) -> Field:
        """Return what the empty system makes of a sent mode."""
        settings, modes = self._bench.settings, self._modes
        wavelength = settings.link.wavelength
        if self.mean.setup.paired:
            return modes.received.field(index, wavelength)
        beam = system_of(settings).propagate(modes.sent.field(index, wavelength), wavelength)
        assert beam is not None
        return beam

    def _aim(self, index: int) -> tuple[str, Mask]:
        """Return the name of the figure that aligning makes large, and the rows that add to it."""
        setup = self.mean.setup
        rows = np.arange(len(setup.received_labels))
        if not mixes_modes(setup):
            return "Efficiency", rows == index
        if groups_matter(setup) and (groups := groups_of(setup)):
            return "Power in the group", np.equal(groups, groups[index])
        return "Power in the basis", rows >= 0

    def result(self, selected: int) -> Run:
        """Return the averaged matrices as a run, with the selected mode's snapshot."""
        column = self._kept.get(selected)
        return self.mean.run(self.scan.snapshot(column) if column else None)
