"""The result of adapting modes to a channel."""

from dataclasses import replace
from typing import Any

import numpy as np

from hwtoolkit.optics.arrays import Reals
from hwtoolkit.optics.figures import crosstalk_db
from hwtoolkit.results.records import Columns, Learned, Setup, Snapshot
from hwtoolkit.results.run import Run

# Crosstalk in dB that is too low for a warning. In clean air, adapting has nothing to gain, and
# noise alone can leave the adapted modes a little worse than the plain modes.
_NEGLIGIBLE_DB = -25


class Adaptation(Run):
    """A run of modes that were adapted to the channel. Each realization is one round of them.

    Made by ``adapt`` and ``load_run``. An adaptation also has every attribute of a ``Run``, and
    those attributes describe the adapted modes.

    Attributes
    ----------
    before : Run
        The run of as many plain modes of the basis, which were sent in turn with the adapted modes.
        If the two bases differ, the first sent mode is paired with the first received, and so on.
    basis_count : int
        The number of modes in the sent basis.
    basis_transfer : ndarray of complex, shape (received basis, basis_count)
        The last transmission matrix of the whole basis, ``[received, sent]``, with the phases of
        its columns tied together. With triggered sequences, it is the forecast from four matrices
        for the moment of the next round.
    sent, received : ndarray of complex, shape (sent or received basis, modes)
        The weights ``[basis mode, adapted mode]`` of the adapted modes at each end, as
        ``superpose`` takes them. They are singular vectors of ``basis_transfer``. With
        ``receiver.track_outputs``, ``received`` holds the outputs of the last round instead.
    singular_values : ndarray, shape (modes,)
        The singular values of ``basis_transfer`` that belong to the adapted modes.
    before_db, after_db : float
        The ``crosstalk_db`` of the plain and of the adapted modes.
    before_worst_db, after_worst_db : float
        The ``worst_crosstalk_db`` of the plain and of the adapted modes.
    before_efficiency, after_efficiency : ndarray, shape (modes,)
        The ``efficiency`` of the plain and of the adapted modes.
    """

    _KEYS = (
        f"{Run._KEYS} before_db after_db before_worst_db after_worst_db before_efficiency "
        "after_efficiency basis_count measuring_time round_times ages gains_db"
    )

    def __init__(
        self,
        setup: Setup,
        columns: Columns,
        snapshot: Snapshot | None,
        before: Run,
        learned: Learned,
    ) -> None:
        super().__init__(setup, columns, snapshot, [], {})
        self.record = replace(self.record, adapted=(before.record, learned))
        self.before, self._basis_times = before, learned.measured
        self.basis_transfer, self.singular_values = learned.transfer, learned.values
        self.sent, self.received = learned.sent, learned.received
        self.basis_count = len(learned.sent)
        self.before_db, self.after_db = before.crosstalk_db, self.crosstalk_db
        self.before_worst_db = before.worst_crosstalk_db
        self.after_worst_db = self.worst_crosstalk_db
        self.before_efficiency, self.after_efficiency = before.efficiency, self.efficiency

    def __repr__(self) -> str:
        figures = f"{self.before_db:.1f} dB before, {self.after_db:.1f} dB after"
        return f"<Adaptation of {len(self.labels)} modes within {self.basis_count}: {figures}>"

    @property
    def warnings(self) -> list[str]:
        worse = (
            "The adapted modes have more crosstalk than the plain ones: the channel changes too "
            "fast for them. Use a smaller basis, faster devices or a shorter interval."
        )
        return super().warnings + [worse] * (self.after_db > max(self.before_db, _NEGLIGIBLE_DB))

    @property
    def measuring_time(self) -> float:
        """The mean time that one measurement of the basis took, in seconds on the bench's clock."""
        return float(np.diff(self._basis_times).mean())

    @property
    def round_times(self) -> Reals:
        """The middle of each round, in seconds from the start of the run, shaped ``[round]``."""
        return np.asarray(np.nanmean(self.times, axis=1))

    @property
    def ages(self) -> Reals:
        """The seconds from the end of measuring the basis to the middle of each round after it."""
        ends, times = self._basis_times[:, 1], self.round_times
        return np.asarray(times - ends[np.searchsorted(ends, times) - 1])

    @property
    def gains_db(self) -> Reals:
        """The plain modes' crosstalk minus the adapted modes' in dB, for each round."""
        pairs = zip(self.before.crosstalks, self.crosstalks, strict=True)
        return np.array([crosstalk_db(plain) - crosstalk_db(adapted) for plain, adapted in pairs])

    def _results(self) -> dict[str, Any]:
        before, after = self.before.merit(self._merit.snr_db).capacity, self._merit.capacity
        return super()._results() | {"before_capacity": before, "after_capacity": after}

    def _arrays(self) -> dict[str, Any]:
        names = "basis_transfer", "sent", "received"
        return super()._arrays() | {name: getattr(self, name) for name in names}
