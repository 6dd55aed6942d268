"""The question whether to save a bench that has no file, before its window closes."""

from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QGuiApplication
from PyQt6.QtWidgets import QMessageBox, QWidget

_QUESTION = "The open bench has not been saved. Save it before it closes?"
_Button = QMessageBox.StandardButton


def somebody_can_answer() -> bool:
    """Tell whether the windows are on a screen. Without one, a question would wait for ever."""
    return QGuiApplication.platformName() not in ("offscreen", "minimal")


def ask_whether_to_save(
    window: QWidget, save: Callable[[], object], discard: Callable[[], object]
) -> None:
    """Ask without blocking, and then call ``save`` or ``discard``. Cancel calls neither."""
    for earlier in window.findChildren(QMessageBox):
        earlier.close()
    buttons = _Button.Save | _Button.Discard | _Button.Cancel
    box = QMessageBox(QMessageBox.Icon.Question, "Unsaved bench", _QUESTION, buttons, window)
    box.setDefaultButton(_Button.Save)
    box.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    answers = {_Button.Save.value: save, _Button.Discard.value: discard}
    box.finished.connect(lambda answer: answers[answer]() if answer in answers else None)
    window.setWindowState(window.windowState() & ~Qt.WindowState.WindowMinimized)
    window.raise_()
    box.open()
