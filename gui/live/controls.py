"""The control panel, which changes the settings while the bench runs."""

from dataclasses import replace
from functools import partial
from typing import Any

from PyQt6.QtCore import QLocale, QSignalBlocker, Qt, QTimer, pyqtSignal
from PyQt6.QtGui import QKeyEvent
from PyQt6.QtWidgets import QCheckBox, QComboBox, QDoubleSpinBox, QSpinBox, QWidget

from hwtoolkit.gui.live import typed
from hwtoolkit.gui.live.boxes import Form, TypedBox
from hwtoolkit.gui.live.messages import STILL, Controls, Correction, Strength
from hwtoolkit.gui.live.offers import Offers
from hwtoolkit.gui.live.wording import in_window
from hwtoolkit.optics.modes.base import MOST_ON_GRID
from hwtoolkit.optics.modes.families import family_named
from hwtoolkit.optics.modes.labels import MOST_MODES

_AS_SENT = "as sent"
_DELAY = 250  # ms before a change is sent, so that quick clicks on a spin box count as one
_CHARGES = "", "-1..1", "-3..3", "-5..5", "-10..10"
_EXPOSURES = 0.0, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2  # seconds, about three times apart
_RATIOS = 0.5, 1.0, 2.0, 4.0, 6.0, 10.0  # of D/r0, from weak to strong turbulence
_ROWS = {
    "family": ("&Family", "The kind of modes that are sent."),
    "count": ("&Count", "How many of them, in the family's order. Charges takes its place."),
    "labels": (
        "C&harges",
        "The charges l of modes with p = 0, as in -5..5, -6..6:2 or 1,3,-3. Other modes are pairs "
        "in brackets, as in (0,0) (1,-2).",
    ),
    "waist": ("Wais&t", "Of the modes on the SLM, as in 0.6 mm. A scaled link's is the link's."),
    "receive_family": (
        "&Receive",
        "The family of the matrix's rows. As sent, they are the sent modes as the empty system "
        "delivers them.",
    ),
    "receive_count": ("R&ows", "How many modes of the received family."),
    "encoding": (
        "&Encoding",
        "How a hologram makes amplitude. Arrizón's is the best on a phase panel.",
    ),
    "exposure": (
        "E&xposure",
        "The camera's, as in 2 ms. An automatic exposure is halved for bright modes, and that of "
        "the marked column is shown.",
    ),
    "average": ("Avera&ge", "How many of the last matrices are in the running mean."),
    "turbulence": (
        "T&urbulence",
        "The aperture's diameter D over Fried's parameter r0. You can also type an r0 such as "
        "2 cm, or on a free path a Cn² such as 4e-14. The simulator makes it, or an SLM that is "
        "the Source in Bench settings. For real air it only sets the theory.",
    ),
    "wind": ("&Wind", "With none, each matrix sees new air that stands still."),
    "adapt": (
        "A&dapt",
        "Measure the matrix of a larger basis, and send its best singular vectors. Without wind, "
        "the air then stays frozen.",
    ),
    "basis": ("&Basis", "How many of the family's modes the adapted ones are made of."),
    "interval": (
        "&Interval",
        "The time on the bench's clock after which they are found anew. In a wind, a bench with "
        "triggered sequences finds them anew for every matrix.",
    ),
}


class ControlPanel(QWidget):
    """A form with a widget for each field of ``Controls``, under the field's name.

    A bad value is refused under its box, and the value before it stays in use.
    """

    changed = pyqtSignal(object)  # type: ignore[call-arg]
    entered = pyqtSignal()  # type: ignore[call-arg]

    def __init__(self, controls: Controls, offers: Offers) -> None:
        super().__init__()
        self.controls, self._timer = controls, QTimer(self)
        self._timer.setSingleShot(True)
        self.setLocale(QLocale.c())  # a decimal point, as in bench files
        self.family = _families([*offers.families, controls.family])
        self.receive_family = _families(["", *offers.families, controls.receive_family])
        self.encoding = QComboBox()
        self.encoding.addItems(offers.encodings)
        lists = map(typed.read_labels, _CHARGES)
        self.labels = TypedBox([*lists, controls.labels], typed.labels_text, typed.read_labels)
        self.waist = TypedBox([0.0, controls.waist], typed.waist_text, typed.read_waist)
        self.exposure = TypedBox(_EXPOSURES, typed.exposure_text, typed.read_exposure)
        strengths = [STILL, *(Strength(STILL.key, one) for one in _RATIOS), controls.turbulence]
        read = partial(typed.read_strength, path=offers.path)
        self.turbulence = TypedBox(strengths, typed.strength_text, read)
        self.count, self.basis = _whole(MOST_ON_GRID), _whole(MOST_ON_GRID, " modes")
        self.receive_count = _whole(MOST_MODES, zero="automatic")
        self.average = _whole(1000, " matrices")
        self.wind = _real(1000, 4, " m/s", "none")
        self.interval = _real(86_400, 1, " s", "")
        self.adapt = QCheckBox("to the channel")
        for name in _ROWS:
            self._write(name)

        self.form = form = Form(self)
        for name, (text, tip) in _ROWS.items():
            (box := getattr(self, name)).setToolTip(tip)
            form.addRow(text, box)
            _signal_of(box).connect(self._touch)
            if isinstance(box, TypedBox):
                box.refused.connect(partial(form.refuse, box))
        if offers.without_phases:
            self.adapt.setEnabled(False)
            self.adapt.setToolTip(in_window(offers.without_phases))
        for box in (self.turbulence, self.wind):
            form.setRowVisible(box, offers.turbulence)
        self._timer.timeout.connect(self._apply)
        self._shown = {name: self._read(name) for name in _ROWS}
        self._enable()

    def correct(self, correction: Correction) -> None:
        """Show the controls that the worker has taken, unless newer ones are on their way to it."""
        if repr(correction.asked) == repr(self.controls):
            self.controls = correction.taken
            asked, taken = vars(correction.asked), vars(correction.taken)
            differing = [name for name in _ROWS if repr(asked[name]) != repr(taken[name])]
            for name in differing:
                self._write(name)
                self._shown[name] = self._read(name)
            if correction.refusal:
                # Other values may have followed a change, and the count follows most often.
                blamed = min(differing or ["family"], key=lambda name: name == "count")
                if isinstance(box := getattr(self, blamed), TypedBox):
                    box.refuse_value(asked[blamed], correction.refusal)
                else:
                    self.form.refuse(box, correction.refusal)
            self._enable()

    def keyPressEvent(self, event: QKeyEvent | None) -> None:
        if event is not None and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter):
            self.entered.emit()
        super().keyPressEvent(event)

    def _read(self, name: str) -> Any:
        """Return a widget's value in SI units."""
        match widget := getattr(self, name):
            case TypedBox():
                return widget.value
            case QComboBox():
                return widget.currentText() if widget is self.encoding else widget.currentData()
            case QCheckBox():
                return widget.isChecked()
        return widget.value()

    def _write(self, name: str) -> None:
        """Make a widget show its field of ``controls``."""
        widget, value = getattr(self, name), getattr(self.controls, name)
        with QSignalBlocker(widget):
            match widget:
                case TypedBox():
                    widget.show_value(value)
                case QComboBox():
                    find = widget.findText if widget is self.encoding else widget.findData
                    widget.setCurrentIndex(find(value))
                case QCheckBox():
                    widget.setChecked(value)
                case _:
                    widget.setValue(value)

    def _touch(self) -> None:
        self.form.clear_refusal()
        self._timer.start(_DELAY)

    def _apply(self) -> None:
        """Emit the new controls. Untouched values stay as they were, so no box rounds them."""
        before, self._shown = self._shown, {name: self._read(name) for name in _ROWS}
        if changes := {k: v for k, v in self._shown.items() if repr(v) != repr(before[k])}:
            self.controls = replace(self.controls, **changes)
            self._enable()
            self.changed.emit(self.controls)

    def _enable(self) -> None:
        adapt, listed = self.controls.adapt, bool(self.controls.labels)
        family = family_named(self.controls.family)
        self.count.setEnabled(adapt or not listed)
        self.labels.setEnabled(listed or family.has_charges)
        self.waist.setEnabled("waist" in family.shape)
        self.basis.setEnabled(adapt and not listed)
        self.interval.setEnabled(adapt)


class _ShortSpinBox(QDoubleSpinBox):
    """A spin box that shows no trailing zeros."""

    def textFromValue(self, v: float) -> str:
        return super().textFromValue(v).rstrip("0").rstrip(".")


def _signal_of(box: QWidget) -> Any:
    """Return the signal that tells of a box's new value."""
    match box:
        case TypedBox():
            return box.taken
        case QComboBox():
            return box.currentIndexChanged
        case QSpinBox() | QDoubleSpinBox():
            box.setKeyboardTracking(False)
            return box.valueChanged
    assert isinstance(box, QCheckBox)
    return box.toggled


def _families(names: list[str]) -> QComboBox:
    box = QComboBox()
    for name in dict.fromkeys(names):
        box.addItem(family_named(name).title if name else _AS_SENT, name)
    return box


def _whole(most: int, unit: str = "", zero: str = "") -> QSpinBox:
    box = QSpinBox()
    box.setRange(0 if zero else 1, most)
    box.setSuffix(unit)
    box.setSpecialValueText(zero)
    return box


def _real(most: float, decimals: int, unit: str, zero: str) -> QDoubleSpinBox:
    box = _ShortSpinBox()
    box.setDecimals(decimals)
    box.setRange(0, most)
    box.setSuffix(unit)
    box.setSpecialValueText(zero)
    return box
