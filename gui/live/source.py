"""The base class of what the window can show: a live bench or a stored run."""

import math
import threading
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from hwtoolkit.errors import HwtoolkitError, InputError
from hwtoolkit.files.elsewhere import collecting_notices, notices
from hwtoolkit.gui import facts
from hwtoolkit.gui.live.messages import Baseline, Notice, Scene, Theory
from hwtoolkit.gui.outlines import group_outlines
from hwtoolkit.gui.theory import theory_modes
from hwtoolkit.measurement.preview import shrunk
from hwtoolkit.optics.arrays import Integers
from hwtoolkit.optics.modes.base import Modes, ModeSet
from hwtoolkit.optics.modes.labels import label_text
from hwtoolkit.optics.turbulence.air import Turbulence, turbulence_from
from hwtoolkit.results.floor_terms import floor_reasons
from hwtoolkit.results.prediction import Prediction, predict
from hwtoolkit.results.records import Setup
from hwtoolkit.results.run import Run
from hwtoolkit.results.running_mean import MOST_DECOMPOSED, RunningMean, decomposed

Post = Callable[[object], None]
Orders = TypeVar("Orders")
_HOLOGRAM_SIDE = (
    1200  # pixels; most apertures keep every fringe, and a 4K panel stays quick to send
)
_STILLED = "still air, since Align switches the turbulence off"
_TOO_LARGE = (
    f"Above {MOST_DECOMPOSED} modes, the MDL and the singular values take too long to follow. "
    "An exported figure has them."
)


class Source(ABC, Generic[Orders]):
    """The worker's side of a window, which obeys orders and passes its replies to ``post``.

    Attributes
    ----------
    busy
        Whether ``step`` has anything to do.
    cancelled
        An event that another thread sets to make a long job give up.
    """

    def __init__(self, post: Post) -> None:
        self._post, self.busy, self.cancelled, self._selected = post, True, threading.Event(), 0
        self._prediction_thread, self._export_thread = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._asked: object = None
        self._prediction: Prediction | None = None
        self._lock, self._on_link = threading.Lock(), True

    @abstractmethod
    def step(self) -> None:
        """Do a short piece of the work."""

    @abstractmethod
    def obey(self, order: Orders) -> None:
        """Carry out one of the window's orders."""

    def close(self) -> None:
        """Wait until every export is written."""
        self._export_thread.shutdown()

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Tell the window of any error in the block, and of any file that was saved elsewhere."""
        try:
            with collecting_notices(lambda notice: self._post(Notice(str(notice), "warning"))):
                yield
        except Exception as error:
            self._post(Notice(explain(error), "failed"))

    def _export(self, run: Run, path: Path) -> None:
        """Write a run's figure or table on another thread, so that measuring goes on."""
        theory = self._prediction

        @self.reporting()
        def write() -> None:
            from hwtoolkit.gui.report import REPORT_ENDINGS, save_report

            if path.suffix.lower() in REPORT_ENDINGS:
                file = save_report(run, path, theory=theory, overwrite=True)
            else:
                file = run.save(path, overwrite=True)
            self._notify(f"Wrote {file}, from all {run.record.matrix_count} matrices.")

        self._export_thread.submit(write)

    def _post_later(self, make: Callable[[], object]) -> None:
        """Make a reply on the thread of the exports, which draws all pictures, and post it."""
        self._export_thread.submit(self.reporting()(lambda: self._post(make())))

    def _notify(self, text: str, warning: bool = False, run: Path | None = None) -> None:
        """Post a job's last notice. This replaces the banner, so it repeats where files went."""
        moved = [str(notice) for notice in notices()]
        self._post(Notice(" ".join([*moved, text]), "warning" if moved or warning else "done", run))

    def _begin(
        self, setup: Setup, where: str, modes: Modes | None, theory: bool = True, **more: Any
    ) -> None:
        """Post a new scene, and start to compute its theory if that is wanted and not known.

        ``more`` holds further fields of the scene. A ``note`` goes before the usual note.
        """
        air = turbulence_from(setup.settings)
        own = modes if isinstance(modes, ModeSet) else None
        if own is None and not air.still:
            with suppress(InputError):
                own = theory_modes(setup)
        wanted = own if theory and not air.still else None
        asked = wanted and (wanted.link, wanted.family, wanted.labels, wanted.parameters, air)
        with self._lock:
            self._post(_scene(setup, where, selected=self._selected, **more))
            self._on_link = setup.link is not None
            if asked != self._asked:
                self._asked, self._prediction = asked, None
                if wanted:
                    self._prediction_thread.submit(self._predict, wanted, air, asked)
            self._post_theory()

    def _predict(self, modes: ModeSet, air: Turbulence, asked: object) -> None:
        """Compute and post a theory, unless another theory has been asked for meanwhile."""
        try:
            prediction = predict(modes, air) if asked is self._asked else None
        except InputError as error:
            self._post(Notice(f"No theory is drawn. {error}"))
            return
        with self._lock:
            if asked is self._asked:
                self._prediction = prediction
                self._post_theory()

    def _post_theory(self) -> None:
        if (found := self._prediction) is not None:
            # Without a link, the theory does not know how much light misses the receiver.
            self._post(Theory(found.efficiency_of_received if self._on_link else found.efficiency))


def _scene(setup: Setup, where: str, note: str = "", stilled: bool = False, **more: Any) -> Scene:
    """Describe a run for the window. ``where`` names its bench or its file.

    With ``stilled``, the turbulence of its settings is switched off for aligning.
    """
    modes, far = f"{len(setup.labels)} {setup.family} modes", setup.received_basis
    modes += f" into {len(far.labels)} {far.family} modes" * (not setup.paired)
    words = modes, where, _STILLED if stilled else facts.air_text(setup), facts.system_text(setup)
    notes = note, facts.scale_text(setup), _TOO_LARGE * (not decomposed(setup))
    launched = "outside" in setup.unavailable
    return Scene(
        list(map(label_text, setup.labels)),
        list(map(label_text, setup.received_labels)),
        "; ".join(filter(None, words)),
        "power per unit launched" if launched else "share of the received power",
        facts.axis_titles(setup),
        " ".join(filter(None, notes)),
        setup.paired,
        facts.mixes_modes(setup),
        "transfer_scale" not in setup.unavailable,
        facts.mixes_modes(setup) and decomposed(setup) and "transfer" not in setup.unavailable,
        group_outlines(setup),
        waist=setup.parameters.get("waist", math.nan),
        no_floor=" ".join(floor_reasons(setup).values()),
        **more,
    )


def explain(error: Exception) -> str:
    """Return an error's text for a banner. An unexpected error also prints its traceback."""
    if isinstance(error, HwtoolkitError):
        return " ".join([str(error), *getattr(error, "__notes__", ())])
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}. The terminal has the details."


def baseline_of(plain: RunningMean) -> Baseline:
    """Return the latest and the mean crosstalk of the plain modes."""
    figures = plain.standing()
    return Baseline(figures.latest.crosstalk_db, figures.mean.crosstalk_db)


def cropped(levels: Integers) -> Integers | None:
    """Return the part of a panel's grey levels that is not blank, or None if all of it is."""
    rows, columns = (np.flatnonzero((levels != levels[0, 0]).any(axis=axis)) for axis in (1, 0))
    if not rows.size:
        return None
    used = shrunk(levels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1], _HOLOGRAM_SIDE)
    return used * np.uint8(255) if used.max() == 1 else used  # mirrors that are on are white
