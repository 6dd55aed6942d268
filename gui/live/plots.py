"""What the window's plots share: their colours, and an axis of modes."""

import math
from typing import Any

import pyqtgraph as pg
from PyQt6.QtCore import QRectF, Qt
from PyQt6.QtGui import QFontMetrics, QPainter
from PyQt6.QtWidgets import QApplication, QLabel

BLUE, ORANGE, GREEN, RED = "#0072b2", "#e69f00", "#009e73", "#d55e00"  # told apart by all eyes
_RIGHT = Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
_LONGEST = 12  # characters of a label


def follow_the_desktop() -> None:
    """Have new plots take its light or dark colours."""
    palette = QApplication.palette()
    pg.setConfigOptions(background=palette.base().color(), foreground=palette.text().color())


def new_plot(tip: str, **axes: Any) -> Any:
    """A plot that zooms with the wheel, and has no menu."""
    plot = pg.PlotWidget(axisItems=axes, enableMenu=False)
    plot.setToolTip(tip)
    plot.setMinimumSize(120, 90)
    return plot


def new_image(plot: Any, colors: str | None = None) -> Any:
    """An image ``[y, x]`` in a plot, with its first row at the top."""
    image = pg.ImageItem(axisOrder="row-major")
    if colors is not None:
        image.setColorMap(pg.colormap.get(colors))
    plot.addItem(image)
    plot.invertY()
    plot.setDefaultPadding(0)
    return image


def plain_label(text: str = "", wrap: bool = False) -> QLabel:
    """One that never takes a user's words for markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(wrap)
    return label


class ModeAxis(pg.AxisItem):  # type: ignore[misc]
    """Names as many modes as fit, turned upright along the bottom."""

    def __init__(self, side: str) -> None:
        super().__init__(side, showValues=False)
        self.names: list[str] = []
        self.setTicks([[]])
        self.enableAutoSIPrefix(False)

    def name_modes(self, names: list[str], title: str | None) -> None:
        """Mode j lies at j."""
        self.names = [n if len(n) <= _LONGEST else f"{n[: _LONGEST - 1]}…" for n in names]
        metrics = QFontMetrics(QApplication.font())
        room = max(map(metrics.horizontalAdvance, self.names)) + 10 + metrics.height() * bool(title)
        self.setLabel(title)
        (self.setWidth if self.orientation == "left" else self.setHeight)(room)
        self.picture = None
        self.update()

    def drawPicture(self, painter: QPainter, *specs: object) -> None:
        super().drawPicture(painter, *specs)
        (low, high), upright = sorted(self.range), self.orientation == "bottom"
        length = self.size().width() if upright else self.size().height()
        line, pitch = painter.fontMetrics().height(), length / (high - low)
        painter.setPen(self.textPen())
        for index in range(0, len(self.names), math.ceil(0.85 * line / max(pitch, 0.01))):
            if low <= index <= high:
                painter.save()
                at = (index - low) * pitch
                painter.translate(*((at, 0) if upright else (self.size().width(), at)))
                painter.rotate(-90 * upright)
                painter.drawText(QRectF(-205, -line / 2, 200, line), _RIGHT, self.names[index])
                painter.restore()
