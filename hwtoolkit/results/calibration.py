"""A bench's calibration, its file, and the check that it belongs to a given bench."""

import itertools
import json
import math
import shutil
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtoolkit.errors import InputError
from hwtoolkit.files.hdf import HDF_ENDINGS, open_guarded, reading, stamp
from hwtoolkit.files.libraries import h5py
from hwtoolkit.files.paths import PathLike, claim, file_format, replacing
from hwtoolkit.optics.arrays import Complexes, Reals
from hwtoolkit.optics.figures import crosstalk_db, worst_crosstalk_db
from hwtoolkit.optics.holograms.modulations import PHASE
from hwtoolkit.optics.interferometry.structure import camera_part
from hwtoolkit.optics.modes.labels import Label, stored_labels
from hwtoolkit.optics.systems.registry import DEFAULT_SYSTEM, SYSTEMS
from hwtoolkit.optics.systems.relay import relay_magnification
from hwtoolkit.optics.systems.unknown import UnknownSystem
from hwtoolkit.results.floor_limits import limits_of
from hwtoolkit.results.notebookpages import calibration_page
from hwtoolkit.settings.bench import Settings, kind_of_system
from hwtoolkit.units import format_quantity, format_setting

_KIND, _RADIUS, _FIELD = "system.kind", "camera.aperture_radius", "system.field_radius"
_MODULATION = "slm.modulation"
_LENGTHS = "pitch", "wavelength", "distance", "length", "core_radius", "field_radius"
_RELAY = "slm.relay_f1", "slm.relay_f2"
_FOCUS = {"focal_length": "focal length", "focus_distance": "refocused by"}
_EMPTY_BENCH = " The empty bench's calibration serves too, as image, fourier or free-space."
_GROUPS = "fine_structure", "floor"  # the attributes that hold several arrays, from version 2 on
# The attribute that each optional step fills, and how the names of its measured numbers begin.
_OPTIONAL = {
    "fine-structure": ("fine_structure", ("fine_", "corrected_", "flat_field")),
    "floor": ("floor", ("floor_", "limit_")),
}
_TIMES = "exposure", "latency", "settle_time"
_LINES = {
    "exposure": "{exposure}; dark level {dark_level:.1f}, {hot_pixels:.0f} hot pixels, "
    "{discard} stale frame(s)",
    "timing": "latency {latency}, settle time {settle_time}",
    "carrier": "({carrier_x:.5f}, {carrier_y:.5f}) cycles per pixel",
    "response": "stroke {half_waves:.2f}π, blur {blur:.2f} pixels",
    "geometry": "centre ({center_x:.1f}, {center_y:.1f}), {mirrored}turned {degrees:.2f}°, "
    "magnified {magnification:.3f}x, defocus {defocus:.2f} waves{focus}",
    "illumination": "falls to {illumination_least:.0%} of its peak",
    "wavefront": "changed by {wavefront_span:.2f} waves from peak to valley",
}

_CORE = (
    "({:+.1f}, {:+.1f}) pixels from the SLM's centre, magnified {aim_scale_x:.3f}x by "
    "{aim_scale_y:.3f}x; a fibre shows no rotation or mirror, so the camera's are the bench file's"
)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """The physical corrections of one bench.

    Made by ``calibrate`` and ``load_calibration``. What no step has measured is absent or None,
    and the bench file's value then holds.

    Attributes
    ----------
    made_for : dict
        The keys of the bench file on which the calibration depends, with their values. For any
        system but a link, "system.kind" is among them, and for a binary panel "slm.modulation".
    devices : dict of str to str
        The names that the SLM and the camera gave for themselves.
    steps : dict of str to str
        The time at which each step was last run, in UTC.
    keys : dict
        The keys of the bench file that the calibration replaces. Positions on the camera are in
        pixels of the whole sensor.
    measured : dict of str to float
        Further measured numbers, in SI units, pixels or waves.
    warnings : list of str
        Every known reason to doubt the calibration, each with its remedy.
    origin : (int, int)
        The sensor's row and column of the first pixel of ``dark_frame`` and ``reference``.
    dark_frame, reference : ndarray, shape (rows, columns), or None
        The counts in the dark, and the counts that the reference beam adds to them. Both are for
        the exposure ``measured["exposure"]``.
    phase_response : ndarray, shape (levels,), or None
        The phase delay of each grey level, in radians.
    illumination, wavefront : ndarray, shape (slm.height, slm.width), or None
        The relative intensity on each pixel of the SLM, and the radians to add there. Both hold
        only inside the aperture, and include the bench file's own corrections.
    reference_wave : ndarray of complex, shape (terms,), or None
        The Zernike terms, in Noll's order over the receive aperture, of the logarithm of the factor
        by which the reference beam and the telescope multiply the field.
    family, labels, parameters
        The description of the modes that the calibration was tested with.
    before, after : ndarray, shape (modes, modes), or None
        The crosstalk matrices ``[received, sent]`` of those modes, without and with corrections.
    fine_structure : dict of str to ndarray
        What the Zernike terms leave out: the panel's local response, the relay's pupil, and the
        camera's flat field, distortion and ghosts. The layout is internal.
    floor : dict of str to ndarray
        The errors that remain on the empty bench. They are never used to correct a matrix, only to
        give a run its ``bench_floor_db`` and its uncertainties. The layout is internal.
    """

    made_for: dict[str, Any]
    devices: dict[str, str]
    steps: dict[str, str] = field(default_factory=dict)
    keys: dict[str, Any] = field(default_factory=dict)
    measured: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    origin: tuple[int, int] = (0, 0)
    family: str = ""
    labels: list[Label] = field(default_factory=list)
    parameters: dict[str, float] = field(default_factory=dict)
    dark_frame: Reals | None = None
    reference: Reals | None = None
    phase_response: Reals | None = None
    illumination: Reals | None = None
    wavefront: Reals | None = None
    reference_wave: Complexes | None = None
    before: Reals | None = None
    after: Reals | None = None
    fine_structure: dict[str, NDArray[Any]] = field(default_factory=dict)
    floor: dict[str, NDArray[Any]] = field(default_factory=dict)

    def __repr__(self) -> str:
        return f"<Calibration: {self.before_db:.1f} dB before, {self.after_db:.1f} dB after>"

    def _repr_html_(self) -> str:
        return calibration_page(self, summary(self))

    @property
    def before_db(self) -> float:
        """The crosstalk in dB without the corrections, or NaN if it could not be measured."""
        return self._figure("before_db", self.before)

    @property
    def after_db(self) -> float:
        """The crosstalk in dB with the corrections, from frames that were not used to find them."""
        return self._figure("after_db", self.after)

    def _figure(self, name: str, matrix: Reals | None) -> float:
        """Return a trial's crosstalk, unless the system's method has stored its own figure."""
        return math.nan if matrix is None else self.measured.get(name, crosstalk_db(matrix))

    def to_dict(self) -> dict[str, Any]:
        """Return the calibration without its arrays, for strict JSON.

        Returns
        -------
        dict
            The crosstalk and the mean efficiency before and after, and the attributes that
            ``hwtoolkit calibrate --json`` prints. A figure that is not finite becomes None.
            "limits" and "drifts" say what limits the bench, as in ``Checkup.to_dict``.
        """
        figures = {"before_db": self.before_db, "after_db": self.after_db}
        for name, matrix in (("before", self.before), ("after", self.after)):
            if matrix is not None:
                figures[f"{name}_worst_db"] = worst_crosstalk_db(matrix)
                figures[f"{name}_efficiency"] = float(np.diag(matrix).mean())
        plain = "family", "labels", "steps", "keys", "measured", "devices", "made_for", "warnings"
        finite = {name: value if math.isfinite(value) else None for name, value in figures.items()}
        return finite | {name: getattr(self, name) for name in plain} | limits_of(self.measured)

    def save(self, path: PathLike, *, overwrite: bool = False) -> Path | None:
        """Write the calibration as HDF5, and keep any earlier calibration under a new name.

        Parameters
        ----------
        path : path
            A name that ends in ``.h5`` or ``.hdf5``.
        overwrite : bool
            Whether to replace any file of that name, and keep no copy of it.

        Returns
        -------
        Path or None
            The new name of the earlier calibration, such as ``bench.1.h5``, if one was kept.
        """
        kept, values = claim_calibration(path, overwrite), vars(self)
        arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
        plain = {k: v for k, v in values.items() if v is not None and k not in arrays}
        grouped = {f"{name}/{k}": v for name in _GROUPS for k, v in plain.pop(name).items()}
        with (replacement := replacing(path, overwrite=True)) as scratch:
            with open_guarded(scratch) as raw, h5py.File(raw, "w") as file:
                # A reader of version 1 would take any system for a link, and knows no groups.
                newer = grouped or self.made_for.keys() & {_KIND, _MODULATION}
                stamp(file, "calibration", 2 if newer else 1)
                for name, array in grouped.items():
                    file[name] = array
                for name, array in arrays.items():
                    file.create_dataset(name, data=array, compression="gzip", shuffle=True)
                file["setup"] = json.dumps(plain)
            if kept is not None:
                shutil.copy2(path, kept)
        if kept is None or replacement.path == Path(path):
            return kept
        with suppress(OSError):  # the previous calibration is still in place, so drop its copy
            kept.chmod(0o600)  # Windows deletes no read-only file, and the copy inherits that
            kept.unlink()
        return None


def without_step(found: Calibration, step: str) -> Calibration:
    """Return a calibration without what the step "fine-structure" or "floor" has added to it."""
    group, beginnings = _OPTIONAL[step]
    steps = {name: time for name, time in found.steps.items() if name != step}
    measured = {k: v for k, v in found.measured.items() if not k.startswith(beginnings)}
    emptied: dict[str, Any] = {group: {}}
    return replace(found, steps=steps, measured=measured, **emptied)


def depended_on(settings: Settings) -> dict[str, Any]:
    """Return the keys that must not change under a calibration. The camera's region may change."""
    slm, aperture = settings.slm, settings.slm.aperture
    panel = "width", "height", "pitch", "bit_depth", "aperture_radius", "carrier_x", "carrier_y"
    optics = {f"link.{name}": value for name, value in settings.link}
    if settings.system is not None and kind_of_system(settings) != DEFAULT_SYSTEM:
        optics = {f"system.{name}": value for name, value in settings.system if value is not None}
        if _FIELD in SYSTEMS[settings.system.kind].keys:  # its default may differ from a given one
            optics[_FIELD] = settings.link.transmit_radius
        optics[_RADIUS] = settings.camera.aperture_radius
        optics["slm.relay_f2 / slm.relay_f1"] = relay_magnification(dict(slm))
    if not slm.traits.delays:
        optics[_MODULATION] = slm.modulation
    if slm.relay_f1:
        optics |= {"slm.relay_f1": slm.relay_f1, "slm.relay_f2": slm.relay_f2 or slm.relay_f1}
    return {
        **optics,
        **{f"slm.{name}": getattr(slm, name) for name in panel},
        "slm.center_x": aperture.x,
        "slm.center_y": aperture.y,
        "camera.pitch": settings.camera.pitch,
    }


def apply_calibration(settings: Settings, keys: Mapping[str, Any]) -> Settings:
    """Return the settings with a calibration's keys in place. Never open devices from them."""
    tables: dict[str, Any] = {"slm": {}, "camera": {}}
    for key, value in keys.items():
        table, _, name = key.partition(".")
        if not settings.receiver.traits.projects or table == "slm" or name == "discard":
            tables[table][name] = value
    changed = {name: getattr(settings, name).model_copy(update=tables[name]) for name in tables}
    return settings.model_copy(update=changed)


def camera_terms(calibration: Calibration | None) -> dict[str, Any]:
    """Return what reading frames needs of a calibration, as plain values that a run can store."""
    if calibration is None:
        return {}
    wave = np.zeros(1) if calibration.reference_wave is None else calibration.reference_wave
    return {
        "steps": calibration.steps,
        "keys": calibration.keys,
        "skew": [calibration.measured.get(name, 0.0) for name in ("skew_x", "skew_y")],
        "reference_wave": [wave.real.tolist(), wave.imag.tolist()],
        **({"fine_structure": fine} if (fine := camera_part(calibration.fine_structure)) else {}),
        **{name: value for name, value in calibration.measured.items() if name == "refocus"},
    }


def figure_name(found: Calibration) -> str:
    """Return the name of a calibration's ``before_db`` and ``after_db``, for people."""
    return "group crosstalk" if found.measured.keys() & {"before_db", "after_db"} else "crosstalk"


def summary(found: Calibration) -> dict[str, str]:
    """Return a line for people about what each step of a calibration found."""
    values: dict[str, Any] = {key.partition(".")[2]: value for key, value in found.keys.items()}
    values |= found.measured
    values |= {name: format_quantity(values[name], "s", 3) for name in _TIMES if name in values}
    values |= {
        "degrees": math.degrees(values.get("rotation", 0)),
        "mirrored": "mirrored, " * values.get("mirror", False),
        "focus": "".join(
            f", {words} {format_quantity(values[name], 'm', 4)}"
            for name, words in _FOCUS.items()
            if name in values
        ),
        "half_waves": values.get("stroke", 0) / math.pi,
    }
    lines = {step: line.format(**values) for step, line in _LINES.items() if step in found.steps}
    if "aim_x" in values:
        radius = found.made_for["slm.aperture_radius"]
        lines["core"] = _CORE.format(radius * values["aim_x"], radius * values["aim_y"], **values)
    if "fine_after_db" in values:
        lines["fine-structure"] = _fine_line(found.measured)
    if "floor_modes" in values:
        lines["floor"] = "the errors that remain were measured in {floor_modes:.0f} modes".format(
            **values
        )
    return lines


def _fine_line(measured: Mapping[str, float]) -> str:
    """Return the error before and after the fine structure, and its parts, the largest first."""
    parts = sorted(
        (-size, name.removeprefix("corrected_").removesuffix("_db").replace("_", " "))
        for name, size in measured.items()
        if name.startswith("corrected_")
    )
    line = "error on test patterns {fine_before_db:.1f} dB before, {fine_after_db:.1f} dB after"
    listed = ", ".join(f"{name} {-size:.0f} dB" for size, name in parts)
    return line.format(**measured) + (f"; corrected: {listed}" if parts else "")


def _same(then: float | str, now: Any) -> bool:
    # The tolerance forgives only rounding, as from copying the six digits that a message gives.
    return then == now if isinstance(then, str) else math.isclose(then, now, rel_tol=1e-5)


def takes_empty_bench(settings: Settings) -> bool:
    """Tell whether a bench may use a calibration that was made before its device went in."""
    return SYSTEMS[kind_of_system(settings)] is UnknownSystem


def _require_same_kind(found: Calibration, settings: Settings) -> None:
    """Raise unless a calibration is for this kind of system, or for the table around a device."""
    then, now = found.made_for.get(_KIND, DEFAULT_SYSTEM), kind_of_system(settings)
    empty = then != DEFAULT_SYSTEM and then in SYSTEMS and SYSTEMS[then].has_model
    takes_empty = takes_empty_bench(settings)
    if then != now and not (empty and takes_empty):
        raise InputError(
            f"The calibration was made for system.kind = {then}, and this bench has {now}. Give "
            "this bench's own, or run 'hwtoolkit calibrate'." + _EMPTY_BENCH * takes_empty
        )


def _value(key: str, value: Any) -> str:
    """Format a key's value for a message, with a unit if it is a length."""
    length = key.startswith("link.") or key.endswith(_LENGTHS) or key in _RELAY
    return format_quantity(value, "m", 7) if length else format_setting(value)


def claim_calibration(path: PathLike, overwrite: bool) -> Path | None:
    """Check that a calibration may be written, and return the name for keeping the earlier one."""
    file_format(path, HDF_ENDINGS)
    path = claim(path, overwrite=True)
    if overwrite or not path.exists():
        return None
    try:
        with reading(path, "calibration"):
            names = (path.with_stem(f"{path.stem}.{number}") for number in itertools.count(1))
            return next(name for name in names if not name.exists())
    except InputError:
        claim(path, overwrite=False)
        raise


def load_calibration(path: PathLike) -> Calibration:
    """Open a calibration file.

    Parameters
    ----------
    path : path
        A file that ``hwtoolkit calibrate`` or ``Calibration.save`` wrote.

    Returns
    -------
    Calibration
        The corrections. To apply them, give the calibration to ``open_bench``.

    Raises
    ------
    InputError
        If the file is missing, is damaged, is no calibration, or comes from a newer hwtoolkit.
    """
    with reading(Path(path), "calibration") as file:
        stored = json.loads(file["setup"][()])
        stored |= {"labels": stored_labels(stored["labels"]), "origin": tuple(stored["origin"])}
        for name in file.keys() - {"setup"}:
            part = file[name]
            stored[name] = {k: v[()] for k, v in part.items()} if name in _GROUPS else part[()]
        return Calibration(**stored)


def calibration_for(
    settings: Settings,
    given: Calibration | PathLike | None = None,
    devices: Mapping[str, str] | None = None,
) -> Calibration | None:
    """Return the given calibration, or else the bench file's. Raise if it is another bench's."""
    given = given or settings.calibration.file
    if given is None:
        return None
    found = given if isinstance(given, Calibration) else load_calibration(given)
    now, devices = depended_on(settings), devices or {}
    _require_same_kind(found, settings)
    if (made := found.made_for.get(_MODULATION, PHASE.name)) != settings.slm.modulation:
        raise InputError(
            f"The calibration was made for {_MODULATION} = {made}, and this bench has "
            f"{settings.slm.modulation}. Give this bench's own, or run 'hwtoolkit calibrate'."
        )
    # A projection receiver has its camera elsewhere, so it takes only the SLM's corrections.
    ignored = {"camera", "camera.pitch", _RADIUS} if settings.receiver.traits.projects else set()
    ignored |= {_KIND} if "geometry" in found.steps or not found.steps else {_KIND, _RADIUS}
    differences = [
        f"{key} = {_value(key, then)}, and this bench has {_value(key, now[key])}"
        for key, then in found.made_for.items()
        if key in now.keys() - ignored and not _same(then, now[key])
    ]
    differences += [
        f"the {role} {then!r}, and this bench has {devices[role]!r}"
        for role, then in found.devices.items()
        if role not in ignored and then != devices.get(role, then)
    ]
    if differences:
        raise InputError(
            f"The calibration was made for {'; and for '.join(differences)}. "
            "Give this bench's own, or run 'hwtoolkit calibrate'."
        )
    return found
