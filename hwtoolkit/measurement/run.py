"""The result of a measurement."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.files.paths import PathLike, file_format
from hwtoolkit.measurement.diagnosis import diagnose
from hwtoolkit.measurement.records import Columns, Setup, Snapshot
from hwtoolkit.optics import figures
from hwtoolkit.optics.arrays import Complexes, Integers, Reals


class Run:
    """Measured matrices, and how they were measured. Made by ``measure`` and ``load_run``.

    Matrices are ``[received, sent]``; their plurals have one for each realization in front.
    What an interrupted run did not reach is NaN. Read ``warnings`` before the numbers.

    Attributes:
        link, family, labels, parameters, singular_values: those of the modes.
        settings: the bench file's tables, in SI units, with every default filled in.
        seed, versions, started: the bench's seed, the software, and the time in UTC.
        throughput: the bench's gain that was divided out of ``transfer``.
        oam_charges: the charges that the rows of ``oam`` stand for.
        frames: if kept, the raw frame of each column, in the order of measuring.
        references: with them, the mean frame under a blank SLM for each exposure (s).
    """

    def __init__(
        self,
        setup: Setup,
        columns: Columns,
        snapshot: Snapshot | None,
        frames: Sequence[Integers],
        references: Mapping[float, Reals],
    ) -> None:
        self._setup, self._columns, self._snapshot = setup, columns, snapshot
        self.frames, self.references = frames, references
        self.link, self.family, self.labels = setup.link, setup.family, setup.labels
        self.parameters, self.settings = setup.parameters, setup.settings
        self.seed, self.versions, self.started = setup.seed, setup.versions, setup.started
        self.throughput = setup.throughput
        values = setup.singular_values
        self.singular_values: Reals | None = None if values is None else np.array(values)
        self.oam_charges: Integers = np.array(setup.charges)

    def __repr__(self) -> str:
        return (
            f"<Run of {len(self.labels)} {self.family} modes x {self.realizations}: "
            f"crosstalk {self.crosstalk_db:.1f} dB, {len(self.warnings)} warnings>"
        )

    @property
    def warnings(self) -> list[str]:
        """Every known reason to doubt the result, with its remedy."""
        return list(diagnose(self._setup, self._columns))

    @property
    def realizations(self) -> int:
        """How many sweeps through the modes were begun."""
        return -(-len(self._columns) // len(self.labels))

    @property
    def transfers(self) -> Complexes:
        """The complex matrices, per unit launched amplitude.

        The bench's ``throughput`` is divided out, and the phase that all share is arbitrary.
        Phases between columns hold only as far as the interferometer kept still.
        """
        return self._by_realization(self._columns.transfer)

    @property
    def transfer(self) -> Complexes:
        """The last whole complex matrix."""
        return np.asarray(self._whole_transfers[-1])

    @property
    def crosstalks(self) -> Reals:
        """The power in each output mode over all the power inside the receive aperture."""
        return self._by_realization(self._columns.crosstalk)

    @property
    def crosstalk(self) -> Reals:
        """Their mean: the paper's p, or p^BG for Bessel-Gauss modes."""
        return self._mean(self.crosstalks)

    @property
    def efficiency(self) -> Reals:
        """The diagonal of ``crosstalk``."""
        return np.diag(self.crosstalk)

    @property
    def efficiency_std(self) -> Reals:
        """The sample standard deviation over realizations; zero where there is only one."""
        each = np.diagonal(self.crosstalks, axis1=1, axis2=2)
        seen = np.isfinite(each).sum(axis=0)
        variance = self._mean((each - self.efficiency) ** 2) * seen / np.maximum(seen - 1, 1)
        return np.asarray(np.sqrt(variance))

    @property
    def outside(self) -> Reals:
        """For each sent mode, the mean share of the received power that is outside the basis."""
        return self._mean(self._by_realization(self._columns.outside))

    @property
    def oam(self) -> Reals:
        """The paper's mean p^OAM, ``[charge, sent]``: the share of power with each charge."""
        return self._mean(self._by_realization(self._columns.oam))

    @property
    def oam_efficiency(self) -> Reals | None:
        """The share that keeps its mode's charge, if the modes have charges."""
        if self.family not in ("svd", "lg", "bg"):
            return None
        charges = [int(label[1]) for label in self.labels]
        return self.oam[np.searchsorted(self.oam_charges, charges), np.arange(len(charges))]

    @property
    def launched_power(self) -> Reals:
        """Each hologram's share of the light on the SLM's aperture."""
        return self._mean(self._by_realization(self._columns.launched))

    @property
    def received_power(self) -> Reals:
        """The mean power in the receive aperture, on the scale of ``|transfer|²``."""
        return self._mean(self._by_realization(self._columns.received))

    @property
    def times(self) -> Reals:
        """When each column was measured, ``[realization, sent]``, in seconds from the start."""
        return self._by_realization(self._columns.time)

    @property
    def exposures(self) -> Reals:
        """The exposure of each column, ``[realization, sent]``, in seconds."""
        return self._by_realization(self._columns.exposure)

    @property
    def crosstalk_db(self) -> float:
        """10 log10 of the sum of ``crosstalk`` off the diagonal over the sum on it."""
        return figures.crosstalk_db(self.crosstalk)

    @property
    def worst_crosstalk_db(self) -> float:
        """The same ratio for the worst column."""
        return figures.worst_crosstalk_db(self.crosstalk)

    @property
    def mdl_db(self) -> float:
        """The mode-dependent loss of the transfer matrices, averaged in dB."""
        return float(np.mean([figures.mdl_db(matrix) for matrix in self._whole_transfers]))

    @property
    def noise_floor_db(self) -> float:
        """The ``crosstalk_db`` that the camera's noise alone would give a perfect link."""
        floor = np.tile(
            self._mean(self._by_realization(self._columns.noise)), (len(self.labels), 1)
        )
        np.fill_diagonal(floor, 1)
        return figures.crosstalk_db(floor)

    def to_dict(self) -> dict[str, Any]:
        """The results as plain values for strict JSON. What is not finite becomes None."""
        return {name: _plain(value) for name, value in self._results().items()}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole run (``.h5``), or export its results (``.csv``, ``.npz``, ``.mat``)."""
        # These modules build runs themselves, so they load after this one.
        from hwtoolkit.files.export import EXPORT_ENDINGS, export_run
        from hwtoolkit.files.runfile import RUN_ENDINGS, save_run

        whole = file_format(path, RUN_ENDINGS + EXPORT_ENDINGS) in RUN_ENDINGS
        (save_run if whole else export_run)(self, path, overwrite)

    def _results(self) -> dict[str, Any]:
        names = (
            "family parameters labels realizations seed started warnings crosstalk_db "
            "worst_crosstalk_db mdl_db noise_floor_db throughput efficiency efficiency_std outside "
            "launched_power received_power singular_values crosstalk oam_charges oam oam_efficiency"
        )
        return {name: getattr(self, name) for name in names.split()}

    @property
    def _whole_transfers(self) -> Complexes:
        return self.transfers[: max(len(self._columns) // len(self.labels), 1)]

    def _by_realization(self, values: NDArray[Any]) -> NDArray[Any]:
        """``[column, ...]`` as ``[realization, ..., sent]``."""
        count, rest = len(self.labels), values.shape[1:]
        padded = np.full((self.realizations * count, *rest), np.nan, dtype=values.dtype)
        padded[: len(values)] = values
        return np.moveaxis(padded.reshape(-1, count, *rest), 1, -1)

    @staticmethod
    def _mean(values: Reals) -> Reals:
        """Over the realizations that reached each column."""
        seen = np.isfinite(values).sum(axis=0)
        return np.asarray(np.nansum(values, axis=0) / np.where(seen, seen, np.nan))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | float):
        return np.where(
            np.isfinite(value), np.asarray(value, dtype=object), np.array(None)
        ).tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
