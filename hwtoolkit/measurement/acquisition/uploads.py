"""Keeping track of the sequences in a modulator's memory, so that each is loaded only once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary, ref

from hwtoolkit.drivers.sequences import SequenceSLM
from hwtoolkit.measurement.acquisition.base import HologramPattern, Pattern
from hwtoolkit.optics.arrays import Integers

_Key = tuple[tuple[int, int], ...]  # the identity of each pattern's source, and its phase step


@dataclass(frozen=True)
class _Upload:
    """A sequence's number, and the holograms or functions that its patterns were made from."""

    number: int
    sources: list[ref[Any]]

    @property
    def wanted(self) -> bool:
        """True while the program holds every source, and so may ask for the sequence again."""
        return all(source() is not None for source in self.sources)


class _Levels(Sequence[Integers]):
    """The grey levels of some patterns, each of which is made only when it is read."""

    def __init__(self, patterns: Sequence[Pattern]) -> None:
        self._patterns = patterns

    def __len__(self) -> int:
        return len(self._patterns)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return _Levels(self._patterns[place])
        return self._patterns[place]()["slm"]


# A modulator's memory outlasts each measurement. Its uploads are listed from the least recent use.
_UPLOADS: WeakKeyDictionary[SequenceSLM, dict[_Key, _Upload]] = WeakKeyDictionary()


def uploaded(slm: SequenceSLM, patterns: Sequence[Pattern]) -> int:
    """Return the number of the sequence of some patterns, after loading it if it is new."""
    uploads, sources = _UPLOADS.setdefault(slm, {}), [_source(one) for one in patterns]
    key = tuple((id(source), step) for source, step in sources)
    if (upload := uploads.pop(key, None)) is not None and not upload.wanted:
        slm.release(upload.number)  # new holograms have taken the identities of forgotten ones
        upload = None
    if upload is None:
        while uploads and len(key) + sum(map(len, uploads)) > slm.capacity:
            slm.release(uploads.pop(next(iter(uploads))).number)
        upload = _Upload(slm.upload(_Levels(patterns)), [ref(source) for source, _ in sources])
    uploads[key] = upload
    return upload.number


def release_unwanted(slm: SequenceSLM) -> None:
    """Free the sequences whose holograms the program has forgotten."""
    uploads = _UPLOADS.get(slm, {})
    for key in [key for key, upload in uploads.items() if not upload.wanted]:
        slm.release(uploads.pop(key).number)


def _source(pattern: Pattern) -> tuple[object, int]:
    if isinstance(pattern, HologramPattern):
        return pattern.launch.hologram, pattern.step
    return pattern, 0
