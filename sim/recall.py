"""Results that are kept for as long as the light that they came from."""

import weakref
from collections.abc import Callable

from hwtoolkit.optics.arrays import Complexes


def recalling(work: Callable[[Complexes], Complexes]) -> Callable[[Complexes], Complexes]:
    """``work``, done once for each array. The panel gives a repeated pattern the same array."""
    known: dict[int, tuple[weakref.ref[Complexes], Complexes]] = {}

    def recalled(field: Complexes) -> Complexes:
        if (name := id(field)) not in known:
            known[name] = weakref.ref(field, lambda _: known.pop(name)), work(field)
        return known[name][1]

    return recalled
