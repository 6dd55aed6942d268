"""The seam for acquisitions, which show patterns and collect their frames."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from numpy.typing import NDArray

from hwtoolkit.drivers.clock import VirtualClock
from hwtoolkit.measurement.acquisition.frames import grab_after
from hwtoolkit.measurement.bench import Bench
from hwtoolkit.measurement.readings import Launch
from hwtoolkit.optics.arrays import Integers
from hwtoolkit.optics.holograms.base import panel_levels
from hwtoolkit.results.records import Flag

# A function that returns grey levels for each panel that is to change, by the name of its table.
# It is called only when the levels are needed, so a long list of patterns takes no memory.
Pattern = Callable[[], Mapping[str, Integers]]


@dataclass(frozen=True, eq=False)
class HologramPattern:
    """The pattern of a launch's hologram at one phase step, which an acquisition can recognise."""

    launch: Launch
    step: int = 0

    def __call__(self) -> Mapping[str, Integers]:
        return {"slm": panel_levels(self.launch.hologram, self.step)}


@dataclass(frozen=True, eq=False)
class Capture:
    """What the detector saw of one pattern.

    Attributes
    ----------
    values
        A frame of counts ``[y, x]``, or a single power.
    time
        When it arrived, on the bench's clock.
    overlapped
        Whether the next pattern was sent while the frame was read out.
    flags, background
        What a receiver found wrong with it, and that receiver's record of the detector without a
        signal. ``Receiver.capture`` may fill them in for ``Receiver.reconstruct``.
    """

    values: NDArray[Any]
    exposure: float
    time: float
    overlapped: bool = False
    flags: Flag = Flag(0)  # noqa: RUF009
    background: Any = None


class Acquisition(ABC):
    """Drives a bench's panels and detector. A subclass is listed in ``acquisition/registry.py``.

    Attributes
    ----------
    takes_frames_ahead
        Whether ``acquire`` may take the frames of upcoming patterns before they are asked for.
        It is then told only of patterns that are to cross the same air.
    block_size
        The number of patterns that ``acquire`` takes best in one call.
    meanwhile
        Work that uses no device. An acquisition may call it, at any time and any number of times,
        while the devices take a block by themselves.
    exposure
        The seconds that ``set_exposure`` last put in force.
    shown, settled
        The last pattern that was sent, and when all panels will be steady.
    """

    takes_frames_ahead: ClassVar[bool] = False
    block_size = 1
    meanwhile: Callable[[], object] | None = None

    def __init__(self, bench: Bench) -> None:
        self.bench, self.clock = bench, bench.slm.clock
        self.exposure, self.settled = math.nan, -math.inf
        self.shown: Pattern | None = None

    @classmethod
    def suits(cls, bench: Bench) -> bool:
        """Tell whether the bench's devices can be driven in this way."""
        return True

    @abstractmethod
    def acquire(
        self, patterns: Sequence[Pattern], upcoming: Iterable[Pattern] = ()
    ) -> Iterator[Capture]:
        """Yield a capture of each pattern, at the present exposure. The caller may stop early.

        ``upcoming`` lists the patterns that will probably be asked for next, as the very same
        objects. An acquisition may read as many of them as it can use.
        """

    def display(self, pattern: Pattern, levels: Mapping[str, Integers] | None = None) -> float:
        """Send a pattern, whose ``levels`` may be known already. Return when it will be steady."""
        settled = send_levels(self.bench, levels or pattern())
        self.shown, self.settled = pattern, max(self.settled, settled)
        return settled

    def frame(self) -> Integers:
        """Return a new frame of whatever the panels show, once they are steady."""
        return grab_after(self.bench.camera, self.settled)

    def set_exposure(self, seconds: float) -> float:
        """Set the camera's exposure, and return the exposure in force."""
        camera = self.bench.camera
        self.exposure = camera.set_exposure(seconds)
        grab_after(camera, -math.inf)  # since many cameras apply it one frame late
        return self.exposure

    def idle_time(self) -> float:
        """Return the real seconds until the panels are steady, in which other work is free."""
        return 0.0 if isinstance(self.clock, VirtualClock) else self.settled - self.clock.now()


def send_levels(bench: Bench, levels: Mapping[str, Integers]) -> float:
    """Send grey levels to the SLMs of the tables named, and return when they will be steady."""
    if bench.on_pattern is not None and "slm" in levels:
        bench.on_pattern()
    return max(float(getattr(bench, table).show(one)) for table, one in levels.items())


def slm_pattern(levels: Integers) -> Pattern:
    """Return the pattern that puts grey levels on the sending SLM."""
    return lambda: {"slm": levels}
