"""A coloured strip with a message, and perhaps a button and a progress bar."""

from collections.abc import Callable

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFrame, QHBoxLayout, QProgressBar, QPushButton

from hwtoolkit.gui.live.plots import plain_label

_COLORS = {"done": "#d9edf7", "warning": "#fff3c4", "failed": "#f8cfcf"}
_LONGEST = 420  # characters


class Banner(QFrame):
    """It is hidden while it has nothing to say."""

    def __init__(self) -> None:
        super().__init__()
        self.label, self.bar, self.button = plain_label(wrap=True), QProgressBar(), QPushButton()
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.label.setStyleSheet("color: black")
        layout = QHBoxLayout(self)
        layout.setContentsMargins(8, 4, 8, 4)
        layout.addWidget(self.label, 1)
        layout.addWidget(self.bar, 1)
        layout.addWidget(self.button)
        self._kind = ""
        self._action: Callable[[], object] = self.hide
        self.button.clicked.connect(lambda: self._action())
        self.hide()

    def say(
        self,
        text: str,
        kind: str,
        button: str = "",
        action: Callable[[], object] | None = None,
        progress: float | None = None,
    ) -> None:
        """An empty text hides it. A button with no action does too."""
        if kind != self._kind:
            self._kind = kind
            self.setStyleSheet(f"Banner {{ background: {_COLORS[kind]} }}")
        self.label.setText(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…")
        self._action = action or self.hide
        self.button.setText(button)
        self.button.setVisible(bool(button))
        self.bar.setValue(round(100 * (progress or 0)))
        self.bar.setVisible(progress is not None)
        self.setVisible(bool(text))
