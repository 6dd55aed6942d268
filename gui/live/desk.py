"""The open windows of one program: at most one live bench, and any number of runs."""

from dataclasses import replace
from functools import partial

from PyQt6.QtCore import QObject, pyqtSignal

from hwtoolkit.gui.live.banner import Action
from hwtoolkit.gui.live.benchwindow import BenchWindow
from hwtoolkit.gui.live.messages import OpenBench, OpenRun
from hwtoolkit.gui.live.runwindow import RunWindow
from hwtoolkit.gui.live.window import Window

_NOT_RELEASED = "The last bench's devices were not released in good order. Check the laser."


class Desk(QObject):
    """The windows, which open further windows. The signal ``emptied`` comes when the last closes.

    Attributes
    ----------
    released
        Whether every window that has closed released its devices in good order.
    """

    emptied = pyqtSignal()  # type: ignore[call-arg]

    def __init__(self, seed: int = 0) -> None:
        super().__init__()
        self.windows: list[Window] = []
        self._seed, self.released = seed, True

    def open(self, opening: OpenBench | OpenRun) -> Window:
        """Show a window for a bench or a run. A bench takes the place of the bench that is open."""
        replaced = self._benches() if isinstance(opening, OpenBench) else []
        for old in replaced:
            old.retire()
        window: Window
        if isinstance(opening, OpenBench):
            window = BenchWindow(replace(opening, seed=self._seed))
        else:
            window = RunWindow(opening.path)
        self.windows.append(window)
        window.opener.chosen.connect(self._open_chosen)
        window.opener.changed.connect(self.open)
        window.opener.devices_wanted.connect(self._release_devices)
        window.quitting.connect(lambda: self._offer_to_save(self.close))
        window.closed.connect(lambda: self._forget(window))
        window.show()
        for old in replaced:  # only now, or Qt would take it for the program's end
            old.close()
            if not old.released:
                window.notice.say(_NOT_RELEASED, "failed", "OK")
        return window

    def close(self) -> None:
        """Close every window."""
        for window in list(self.windows):
            window.close()

    def _open_chosen(self, opening: OpenBench | OpenRun) -> None:
        if isinstance(opening, OpenBench):
            self._offer_to_save(partial(self.open, opening))
        else:
            self.open(opening)

    def _offer_to_save(self, drop_bench: Action) -> None:
        """Call ``drop_bench``, unless an unsaved bench is open and the user cancels."""
        if benches := self._benches():
            benches[0].offer_to_save(drop_bench)
        else:
            drop_bench()

    def _benches(self) -> list[BenchWindow]:
        return [window for window in self.windows if isinstance(window, BenchWindow)]

    def _release_devices(self) -> None:
        for window in self._benches():
            window.release_devices()

    def _forget(self, window: Window) -> None:
        self.windows.remove(window)
        self.released &= window.released
        if not self.windows:
            self.emptied.emit()
