"""The study file, from which simulations can be resumed. docs/files.md has the layout."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from operator import attrgetter
from pathlib import Path

import numpy as np

from hwtoolkit import __version__
from hwtoolkit.errors import InputError, ctrl_c_deferred, require_type
from hwtoolkit.files.hdf import HDF_ENDINGS, open_guarded, reading, stamp
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import PathLike, file_format, replacing
from hwtoolkit.optics.link import Link
from hwtoolkit.optics.modes.labels import stored_labels
from hwtoolkit.optics.turbulence.air import Turbulence
from hwtoolkit.results.base import export_result, shown_merit
from hwtoolkit.results.export import EXPORT_ENDINGS, EXPORT_VERSION, column_name, write_csv
from hwtoolkit.results.moments import Moments
from hwtoolkit.results.prediction import Prediction
from hwtoolkit.results.simulation import Simulation, state_of, varied

SWEEP_ENDINGS = (*HDF_ENDINGS, ".csv")
_PLAIN = "family", "parameters", "seed", "requested", "screens", "grid_size", "grid_pitch", "swept"


def save_results(
    results: Simulation | Prediction | Sequence[Simulation],
    path: PathLike,
    *,
    overwrite: bool = False,
) -> Path:
    """Write simulations as a study file, or export a simulation, a sweep or a prediction.

    Parameters
    ----------
    results : Simulation, Prediction or sequence of Simulation
        The result to write. A list of simulations is a sweep.
    path : path
        A name that ends in ``.h5`` for a study, which ``load_study`` opens. The endings ``.csv``,
        ``.npz`` and ``.mat`` give an export. A prediction can only be exported. A sweep can only be
        exported as ``.csv``, with a row for each point and mode.
    overwrite : bool
        Whether an existing file may be replaced. That file stays until the new file is complete.

    Returns
    -------
    Path
        The file that was written. If ``path`` cannot be replaced, this is a free name beside it,
        and a ``SavedElsewhere`` warning says why.
    """
    if isinstance(results, Prediction):
        return export_result(results, path, overwrite)
    points = list(results) if isinstance(results, Sequence) else [results]
    if not points:
        raise InputError("The list of results is empty. Give what simulate returned.")
    for point in points:
        require_type("A result", point, Simulation, "For a run, write run.save(path).")
    sweep = len(points) > 1 or bool(points[0].swept)
    ending = file_format(path, SWEEP_ENDINGS if sweep else HDF_ENDINGS + EXPORT_ENDINGS)
    if not sweep and ending not in HDF_ENDINGS:
        return export_result(points[0], path, overwrite)
    with ctrl_c_deferred(), (replacement := replacing(path, overwrite)) as scratch:
        (_write if ending in HDF_ENDINGS else _write_sweep_table)(scratch, points)
    return replacement.path


def load_study(path: PathLike) -> list[Simulation]:
    """Open a study file, whether or not its simulations are finished.

    Parameters
    ----------
    path : path
        An ``.h5`` file from ``hwtoolkit simulate`` or ``save_results``.

    Returns
    -------
    list of Simulation
        A single simulation, or a simulation for each point of a sweep.

    Raises
    ------
    InputError
        If the file is missing, is damaged, is no study, or comes from a newer hwtoolkit.
    """
    with reading(Path(path), "study") as file:
        return [_read(file[f"points/{number}"]) for number in range(len(file["points"]))]


def _write_sweep_table(path: Path, points: Sequence[Simulation]) -> None:
    """Write a CSV table with a row for each point and mode."""
    per_mode = "efficiency", "efficiency_std", "efficiency_sem", "outside", "received_power"
    per_point = "realizations", "crosstalk_db", "worst_crosstalk_db", "mdl_db"
    merits = "snr_db", "capacity", "joint_capacity", "rate", "outage", "joint_outage"
    swept, corner = varied(points), f"sweep v{EXPORT_VERSION}: point"
    rows = [[corner, *swept[0], "mode", *per_mode, *per_point, *merits, "warnings"]]
    for number, point in enumerate(points):
        overall = [*attrgetter(*per_point)(point), *attrgetter(*merits)(shown_merit(point))]
        overall.append(" ".join(point.warnings))
        names = (column_name(point.family, label) for label in point.labels)
        table = zip(names, *(getattr(point, name).tolist() for name in per_mode), strict=True)
        rows += [[str(number), *swept[number].values(), *row, *overall] for row in table]
    write_csv(path, rows)


def _write(path: Path, points: Sequence[Simulation]) -> None:
    with open_guarded(path) as raw, h5py.File(raw, "w") as file:
        stamp(file, "study")
        file.attrs["software"] = __version__
        for number, point in enumerate(points):
            group, state = file.create_group(f"points/{number}"), state_of(point)
            setup = {name: getattr(point, name) for name in _PLAIN} | {
                "link": asdict(point.link),
                "turbulence": asdict(point.turbulence),
                "labels": point.labels,
                "charges": point.oam_charges,
                "realizations": point.realizations,
                "warnings": state.warnings,
            }
            group["setup"] = json.dumps(setup, default=lambda value: np.asarray(value).tolist())
            group.update(fingerprint=state.fingerprint, transfers=np.array(state.transfers))
            for name, moments in state.sums.items():
                group[f"mean/{name}"], group[f"squares/{name}"] = moments.mean, moments.squares


def _read(group: "h5py.Group") -> Simulation:
    setup = json.loads(group["setup"][()])
    return Simulation(
        **{name: setup[name] for name in _PLAIN},
        link=Link(**setup["link"]),
        turbulence=Turbulence(**setup["turbulence"]),
        labels=stored_labels(setup["labels"]),
        oam_charges=np.array(setup["charges"]),
        _doubts=setup["warnings"],
        _fingerprint=group["fingerprint"][()],
        _transfers=tuple(group["transfers"][()]) if "transfers" in group else (),
        _sums={
            name: Moments(setup["realizations"], mean[()], group["squares"][name][()])
            for name, mean in group["mean"].items()
        },
    )
