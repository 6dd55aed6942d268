"""The points that ``--sweep`` asks for, and the file that keeps them."""

import itertools
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import hwtoolkit as hw
from hwtoolkit.cli.options import ModeChoice
from hwtoolkit.errors import HwtoolkitError, InputError

_MODE_KEYS: dict[str, type] = {
    "family": str,
    "count": int,
    "waist": str,
    "focus": str,
    "beta": float,
}
_MOST_POINTS = 10_000


@dataclass(frozen=True)
class Point:
    """One combination of swept values, and what it makes of the link."""

    swept: dict[str, Any]
    modes: "hw.ModeSet"
    turbulence: "hw.Turbulence"


def plan(
    bench: str,
    assignments: list[str] | None,
    choice: ModeChoice,
    sweeps: list[str],
    *,
    check: bool = True,
) -> list[Point]:
    """Every point, the last sweep turning fastest. A bad one is refused before any is run."""
    from hwtoolkit.files.benchfile import parse_override
    from hwtoolkit.optics.turbulence.path import choose_slabs
    from hwtoolkit.optics.turbulence.sampling import choose_grid

    fixed = dict(map(parse_override, assignments or []))
    axes = dict(map(_parse_sweep, sweeps))
    if len(axes) < len(sweeps):
        raise InputError("A key is swept twice. List all of its values in one --sweep.")
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise InputError(f"The sweeps make {count:,} points. Keep to {_MOST_POINTS:,}.")
    points = []
    for values in itertools.product(*axes.values()):
        swept = dict(zip(axes, values, strict=True))
        keys = {key: value for key, value in swept.items() if key not in _MODE_KEYS}
        try:
            settings = hw.load_settings(bench, fixed | keys)
            link, turbulence = settings.link.build(), settings.build_turbulence()
            modes = replace(choice, **{key: swept[key] for key in swept.keys() - keys}).build(link)
            if check:
                choose_grid(turbulence, link)
                choose_slabs(turbulence, link)
        except InputError as error:
            if swept:
                error.add_note(f"That was at {', '.join(f'{k}={v}' for k, v in swept.items())}.")
            raise
        points.append(Point(swept, modes, turbulence))
    return points


def ignored(assignments: list[str] | None, sweeps: list[str] | None) -> list[str]:
    """A warning if keys were given that the link alone has no use for."""
    keys = [text.partition("=")[0].strip() for text in [*(assignments or []), *(sweeps or [])]]
    used = ("link.", "turbulence.", "screen_slm.position", *_MODE_KEYS)
    idle = [key for key in keys if not key.startswith(used) or ".wind_" in key]
    if not idle:
        return []
    return [
        f"{', '.join(idle)} changed nothing: the link alone has no devices, and its statistics do "
        "not depend on the wind. Use 'hwtoolkit measure' for those."
    ]


class Study:
    """The output file of ``simulate``. One in HDF5 is kept up to date while the work goes on."""

    def __init__(
        self, path: Path | None, points: Sequence[Point], *, resume: bool, overwrite: bool
    ) -> None:
        from hwtoolkit.files.export import EXPORT_ENDINGS
        from hwtoolkit.files.hdf import HDF_ENDINGS
        from hwtoolkit.files.paths import claim, file_format
        from hwtoolkit.files.studyfile import SWEEP_ENDINGS

        endings = SWEEP_ENDINGS if points[0].swept else HDF_ENDINGS + EXPORT_ENDINGS
        whole = path is not None and file_format(path, endings) in HDF_ENDINGS
        if resume and not whole:
            raise InputError("--resume continues a study file. Name it with -o study.h5.")
        if resume and overwrite:
            raise InputError("--resume keeps the file and --overwrite replaces it. Give one.")
        self._file, self._export = path if whole else None, None if whole else path
        self._overwrite = overwrite
        self._kept: dict[str, hw.Simulation] = {}
        if path is None:
            return
        if whole and path.is_file() and not (resume or overwrite):
            raise InputError(
                f"{path} exists already. Continue it with --resume, replace it with --overwrite, "
                "or choose another name."
            )
        if claim(path, overwrite or resume).exists() and resume:
            stored = hw.load_study(path)
            self._kept = {_name(one.swept): one for one in stored}
            if len(self._kept) < len(stored) or stored[0].swept.keys() != points[0].swept.keys():
                raise InputError(
                    f"Cannot resume, since {path} sweeps {', '.join(stored[0].swept) or 'no key'}. "
                    "Sweep the same keys, or start a new study."
                )

    def earlier(self, point: Point) -> "hw.Simulation | None":
        """What the file holds of a point."""
        return self._kept.get(_name(point.swept))

    def keeper(self, point: Point) -> "Callable[[hw.Simulation], None]":
        """A function that stores a point's progress, beside all that the file holds already."""

        def keep(result: hw.Simulation) -> None:
            if self._file is not None:
                self._kept[_name(point.swept)] = replace(result, swept=point.swept)
                hw.save_results(list(self._kept.values()), self._file, overwrite=True)

        return keep

    def export(self, results: "Sequence[hw.Simulation]") -> None:
        """Write the formats that come at the end."""
        if self._export is not None:
            hw.save_results(results, self._export, overwrite=self._overwrite)

    @contextmanager
    def noting_what_is_saved(self) -> Iterator[None]:
        """Tell the user, after a failure or Ctrl-C, whether there is something to resume."""
        saved = f"The work so far is in {self._file}. Repeat the command with --resume."
        try:
            yield
        except KeyboardInterrupt:
            unsaved = "Nothing was saved: only a study file (-o study.h5) is written as it goes."
            print("Stopped.", saved if self._kept else unsaved, file=sys.stderr)
            raise
        except HwtoolkitError as error:
            if self._kept and not isinstance(error, InputError):
                error.add_note(saved)
            raise


def _name(swept: Any) -> str:
    return json.dumps(swept, sort_keys=True)


def _parse_sweep(text: str) -> tuple[str, list[Any]]:
    from hwtoolkit.files.benchfile import parse_override

    key, _, listed = (part.strip() for part in text.partition("="))
    # A comma inside brackets belongs to one value, such as a profile.
    parts = [part.strip() for part in re.split(r",(?![^\[]*\])", listed)]
    if not (key and all(parts)):
        raise InputError(f"Cannot read {text!r}. Write KEY=A,B, as in turbulence.cn2=1e-14,4e-14.")
    try:
        values = [
            _MODE_KEYS[key](part) if key in _MODE_KEYS else parse_override(f"{key}={part}")[1]
            for part in parts
        ]
    except ValueError:
        raise InputError(f"Cannot read {text!r}. Give {key} plain numbers.") from None
    if any(value in values[:place] for place, value in enumerate(values)):
        raise InputError(f"{text!r} lists a value twice. List each once.")
    return key, values
