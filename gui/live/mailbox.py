"""The queue in which the worker's replies wait, on each side of the pipe."""

import threading

from hwtoolkit.gui.live.messages import (
    AlignmentReadout,
    Baseline,
    Correction,
    History,
    Notice,
    Pictures,
    Scene,
    Theory,
    Warnings,
)
from hwtoolkit.results.running_mean import RunningFigures

_OF_A_SCENE = RunningFigures, Pictures, History, Theory, Warnings, Baseline, AlignmentReadout


class Mailbox:
    """A queue that keeps only the latest reply of each type, so a slow reader delays nobody."""

    def __init__(self) -> None:
        self._held: dict[object, object] = {}
        self._changed = threading.Condition()

    def post(self, message: object) -> None:
        """Add a reply. A new ``Scene`` drops the replies that belong to the old scene."""
        key = id(message) if isinstance(message, Notice | Correction) else type(message)
        with self._changed:
            if isinstance(message, Scene):
                held = self._held.items()
                self._held = {k: one for k, one in held if not isinstance(one, _OF_A_SCENE)}
            self._held.pop(key, None)
            self._held[key] = message
            self._changed.notify()

    def take(self, wait: bool = False) -> list[object]:
        """Remove and return all replies, in order. With ``wait``, first wait until there is one."""
        with self._changed:
            self._changed.wait_for(lambda: self._held or not wait)
            messages, self._held = list(self._held.values()), {}
        return messages
