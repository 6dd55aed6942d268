"""The function ``adapt``, which sends adapted and plain modes in rounds and compares them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from numbers import Real

import numpy as np

from hwtoolkit.errors import InputError, require_count
from hwtoolkit.measurement.adapter import Adapter
from hwtoolkit.measurement.bench import Bench, require_bench
from hwtoolkit.measurement.burst_adapter import open_adapter
from hwtoolkit.measurement.choice import bench_modes, completed_choice
from hwtoolkit.measurement.readying import procedure_on
from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.modes.base import MOST_ON_GRID, Modes
from hwtoolkit.optics.modes.families import registered_family
from hwtoolkit.results.adaptation import Adaptation
from hwtoolkit.results.records import Columns, Snapshot
from hwtoolkit.results.run import Run
from hwtoolkit.settings.bench import Settings
from hwtoolkit.settings.modes import SELECTION
from hwtoolkit.units import in_si

BASIS, ADAPTED = 45, 10  # modes; whole orders, and room to gather each adapted mode's light
_WATCHED = 4  # times as long as the matrix took, in which a wind clearly wears the gain off
_FOLLOWED = 5  # rounds of a bench that follows a wind, which show the gain to about 2 dB
_LEARNING = 0.7  # the share of a progress bar that measuring the basis gets


def adapt(
    bench: Bench,
    basis: Modes | None = None,
    count: int = ADAPTED,
    *,
    duration: float | str | None = None,
    interval: float | str | None = None,
    realizations: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Adaptation:
    """Measure the matrix of a basis, send its best singular vectors, and measure those anew.

    A round sends each adapted mode, and as many plain modes of the basis for comparison.

    Parameters
    ----------
    bench : Bench
        An open bench with an off-axis or phase-shifting receiver.
    basis : ModeSet or Bases, optional
        The modes that the adapted modes are sums of, as ``bench_modes`` gives them. By default they
        are those of the bench file's [modes], or 45 of the system's default family.
    count : int
        How many modes to adapt.
    duration : float or str, optional
        The seconds for which rounds go on after the first matrix. By default there is one round;
        with a wind or an ``interval``, there are enough to see what time does. A bench with
        triggered sequences follows a wind by default, with five rounds that each get a new matrix.
    interval : float or str, optional
        The seconds of rounds after which the basis is measured again. Both times may also be
        text with a unit, such as "500 ms".
    realizations : int
        How often to do it all. Without wind, each realization has frozen air of its own.
    progress : callable, optional
        A function that is called with the thousandths that are done, and 1000.

    Returns
    -------
    Adaptation
        A run of the adapted modes, with the plain modes' run as its ``before``.

    Raises
    ------
    MeasurementError
        If light is missing or a device failed. The error's ``run`` holds the whole rounds so far.

    Examples
    --------
    >>> with hw.open_bench("sim-ideal", {"sim.channel_aberration": [0.1, 0, 0.1]}) as bench:
    ...     result = hw.adapt(bench, hw.svd_modes(bench.link, 10), count=3)
    >>> result.after_db < result.before_db - 10
    True
    """
    require_bench(bench)
    require_count("realizations", realizations, 10**6)
    duration, interval = in_si("duration", duration, "s"), in_si("interval", interval, "s")
    for name, seconds in (("duration", duration), ("interval", interval)):
        if seconds is not None and not (isinstance(seconds, Real) and 0 <= seconds < math.inf):
            raise InputError(f"{name} is {seconds!r}. Give a number of seconds, from 0 up.")
    with procedure_on(bench):
        if basis is None:
            basis = bench_modes(bench, count=default_basis_size(bench.settings, None, count))
        rounds = _Rounds(open_adapter(bench, basis, count))
        windy = bench.turbulence.wind_speed > 0
        try:
            for number in range(realizations):
                for share in rounds.run(number, duration, interval, windy):
                    if progress is not None:
                        progress(round(1000 * (number + share) / realizations), 1000)
        except (Exception, KeyboardInterrupt) as error:
            vars(error)["run"] = rounds.result() if rounds.columns else None
            raise
        return rounds.result()


def default_basis_size(settings: Settings, family: str | None, adapted: int) -> int | None:
    """Return how many modes to adapt within, or None to leave that to [modes] or to the family."""
    choice = completed_choice(settings, {"family": family})
    chosen = registered_family(choice["family"])
    if chosen.default_count is None or choice.keys() & SELECTION:
        return None
    require_count("The number of modes to adapt", adapted, MOST_ON_GRID)
    return chosen.whole(max(BASIS, adapted))


class _Rounds:
    """Gathers the rounds of ``adapt``."""

    def __init__(self, adapter: Adapter) -> None:
        self._adapter, self._measured = adapter, list[Reals]()
        self.columns: list[Columns] = []  # adapted and plain, by turns
        self._snapshot: Snapshot | None = None
        self._repeater = adapter.scan.repeater(2 * adapter.count)

    def run(
        self, realization: int, duration: float | None, interval: float | None, windy: bool
    ) -> Iterator[float]:
        """Measure one realization, and often yield the share of it that is done."""
        adapter, clock = self._adapter, self._adapter.scan.clock
        yield from (_LEARNING * done for done in self._learn(realization))
        start = fresh = clock.now()
        took = float(np.ptp(adapter.learned.measured))
        if duration is None and interval is None and windy and adapter.follows_wind:
            yield from self._follow(realization)
            return
        if duration is None:
            duration = _WATCHED * took * windy if interval is None else 3 * interval + 2 * took
        while True:
            self._round(realization)
            if (spent := clock.now() - start) >= duration:
                yield 1
                return
            adapter.many_rounds = True
            yield (share := _LEARNING + (1 - _LEARNING) * spent / duration)
            if interval is not None and clock.now() - fresh >= interval:
                yield from (share for _ in self._learn(realization))
                fresh = clock.now()

    def result(self) -> Adaptation:
        adapter, count = self._adapter, self._adapter.count
        after = replace(adapter.setup, realizations=len(self.columns) // (2 * count))
        plain = replace(adapter.plain_setup, realizations=after.realizations)
        before = Run(plain, Columns.join(self.columns[1::2]), None, [], {})
        learned = replace(adapter.learned, measured=np.concatenate(self._measured))
        return Adaptation(after, Columns.join(self.columns[::2]), self._snapshot, before, learned)

    def _follow(self, realization: int) -> Iterator[float]:
        """Measure some rounds, each directly after a matrix of its own."""
        for number in range(_FOLLOWED):
            share = _LEARNING + (1 - _LEARNING) * number / _FOLLOWED
            if number:
                yield from (share for _ in self._learn(realization))
            self._round(realization)
        yield 1

    def _learn(self, realization: int) -> Iterator[float]:
        yield from self._adapter.learn(realization)
        self._measured.append(self._adapter.learned.measured)

    def _round(self, realization: int) -> None:
        columns = list(self._adapter.columns((True, False), realization, self._repeater))
        self._snapshot = self._snapshot or self._adapter.scan.snapshot(columns[0])
        self.columns += [column.values for column in columns]
