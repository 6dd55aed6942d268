"""The acquisition that works with any devices: show a pattern, wait for it, and take a frame."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np

from hwtoolkit.errors import DeviceError, InputError
from hwtoolkit.measurement.acquisition.base import Acquisition, Capture, HologramPattern, Pattern
from hwtoolkit.measurement.acquisition.frames import grab_once
from hwtoolkit.optics.arrays import Integers


class StepwiseAcquisition(Acquisition):
    """Takes one pattern at a time, and draws the next hologram while the panel settles.

    If the camera allows it, the next pattern also settles while a single frame is read out, and the
    hologram after the next is drawn meanwhile.
    """

    def acquire(
        self, patterns: Sequence[Pattern], upcoming: Iterable[Pattern] = ()
    ) -> Iterator[Capture]:
        following = next(later := iter(upcoming), None)
        for pattern in patterns:
            if pattern is not self.shown:
                self.display(pattern)
            if following is not None and pattern is patterns[0]:
                levels = following()
                if len(patterns) == 1 and self.bench.camera.overlaps:
                    if (frame := self._overlapped_frame(following, levels, later)) is not None:
                        yield Capture(frame, self.exposure, self.clock.now(), overlapped=True)
                        return
                    self.display(pattern)
            values = self._power() if self.bench.settings.receiver.metered else self.frame()
            self._confirm()
            yield Capture(np.asarray(values), self.exposure, self.clock.now())

    def _overlapped_frame(
        self, following: Pattern, levels: Mapping[str, Integers], later: Iterator[Pattern]
    ) -> Integers | None:
        """Try once for a frame, and send the following pattern as soon as the exposure ends."""
        failures: list[DeviceError] = []

        def send() -> None:
            try:
                self._confirm()
                self.display(following, levels)
            except DeviceError as error:  # which must not pass for the camera's
                failures.append(error)
                return
            if isinstance(pattern := next(later, None), HologramPattern):
                with suppress(InputError):  # it is raised again when the pattern is due
                    _ = pattern.launch.hologram

        frame = grab_once(self.bench.camera, self.settled, send)
        if failures:
            raise failures[0]
        if self.shown is not following:
            self._confirm()
        return frame

    def _power(self) -> float:
        meter = self.bench.power_meter
        assert meter is not None
        meter.clock.wait_until(self.settled + meter.settle_time + meter.latency)
        return meter.read()

    def _confirm(self) -> None:
        """Raise if a panel has lost its pattern."""
        for panel in filter(None, (self.bench.slm, self.bench.receive_slm)):
            panel.confirm()
