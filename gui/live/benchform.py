"""The form of "New bench": the few keys that describe a table and its devices."""

import re
from typing import Any

from PyQt6.QtCore import pyqtSignal
from PyQt6.QtWidgets import QComboBox, QLineEdit, QWidget

from hwtoolkit.drivers.discovery import Search
from hwtoolkit.drivers.panels import PANEL_KEYS, PANELS
from hwtoolkit.drivers.registry import driver_names
from hwtoolkit.errors import HwtoolkitError, InputError
from hwtoolkit.gui.live import typed
from hwtoolkit.gui.live.benchsettings import OPTIONS_TIP, options_text, read_options
from hwtoolkit.gui.live.boxes import Form
from hwtoolkit.gui.live.messages import OpenBench
from hwtoolkit.gui.live.openings import bench_opening
from hwtoolkit.gui.live.wording import in_window, keys_in, title_of
from hwtoolkit.optics.holograms.modulations import BINARY, PHASE
from hwtoolkit.optics.modes.families import BEAM_FAMILY
from hwtoolkit.optics.systems.registry import DEFAULT_SYSTEM, SYSTEMS
from hwtoolkit.settings.bench import LINK_SIZES
from hwtoolkit.settings.benchfile import (
    PRESETS,
    checked_settings,
    load_settings,
    parse_override,
    with_unit,
)
from hwtoolkit.settings.spelling import TABLES
from hwtoolkit.settings.starter import starter_tables

_KIND, _PANEL, _PRESET, _SIM, _DEVICES = (
    "system.kind",
    "slm.panel",
    "preset",
    "sim",
    ("slm", "camera"),
)
_PRESETS = {
    "sim-ideal": "Perfect",
    "sim-lab": "With smooth faults",
    "sim-dirty": "With the faults of real optics",
    "sim-dmd": "With a DMD and a fast camera",
}
# The texts that the form starts with. Lengths of other systems are the simulator's.
_FIRST = {
    "system.wavelength": "633 nm",
    "system.distance": "30 cm",
    "system.core_radius": "10 um",  # whose modes all pass the iris with the aperture below
    "link.wavelength": "850 nm",
    "link.distance": "1 km",
    "link.transmit_radius": "5 cm",
    "link.receive_radius": "5 cm",
    "slm.width": "1920",
    "slm.height": "1080",
    "slm.pitch": "8 um",
    "slm.bit_depth": "8",
    "slm.aperture_radius": "2 mm",
    "camera.pitch": "5.86 um",
    "camera.bit_depth": "12",
    "modes.charges": "-5..5",
}
_TITLES = {
    _KIND: "Layout",
    _PRESET: "Simulator",
    "slm.driver": "SLM",
    "camera.driver": "Camera",
    "slm.pitch": "Pixel size",
    "camera.pitch": "Pixel size",
}
_TIPS = {
    _KIND: "What lies between the SLM's image and the camera.",
    _PRESET: "A perfect bench, or one that needs Align and Calibrate as a real one does.",
    "slm.driver": "The simulator, a device that Find devices found, or a driver.",
    "slm.bit_depth": "The bits of a grey level: usually 8, or 1 for a DMD.",
    "slm.aperture_radius": "The radius of the disk on the SLM that shows the holograms.",
    "camera.aperture_radius": "The radius of the disk on the camera that the light lands in.",
    "slm.options": OPTIONS_TIP,
    "camera.options": OPTIONS_TIP,
    "modes.charges": "The charges l of the Laguerre-Gauss modes to start with.",
    "modes.waist": "Of the modes on the SLM, as in 0.6 mm.",
}
_TIPS["camera.driver"] = _TIPS["slm.driver"]
_OPTIONAL = "camera.aperture_radius", "modes.waist"


class BenchForm(QWidget):
    """A form whose rows follow the layout and the devices. ``boxes`` has them by dotted key."""

    edited = pyqtSignal()  # type: ignore[call-arg]

    def __init__(self) -> None:
        super().__init__()
        self.form, self.boxes = Form(self), dict[str, Any]()
        self._lengths = {"camera.aperture_radius"}
        layouts = {_layout_title(kind): kind for kind in SYSTEMS}
        self._add_list(
            _KIND, dict(sorted(layouts.items(), key=lambda one: one[1] == DEFAULT_SYSTEM))
        )
        self._add_texts("system.wavelength", *(f"link.{k}" for k in ("wavelength", *LINK_SIZES)))
        for system in SYSTEMS.values():
            for leaf, value in system.needed.items():
                text = str(with_unit(value, TABLES["system"].model_fields[leaf]))
                self._add_text(f"system.{leaf}", text)
        self._add_list("slm.driver", {})
        self._add_texts("slm.options")
        self._add_list(_PANEL, {name: name for name in PANELS} | {"another": None})
        self._add_texts(*(f"slm.{leaf}" for leaf in (*PANEL_KEYS, "aperture_radius")))
        self._add_list("camera.driver", {})
        self._add_texts(
            *(f"camera.{k}" for k in ("options", "pitch", "bit_depth", "aperture_radius"))
        )
        self._add_list(_PRESET, {_PRESETS.get(name, name): name for name in PRESETS})
        self._add_texts("modes.charges", "modes.waist")
        self.boxes[_PANEL].setCurrentText("holoeye-pluto")
        self.boxes[_PRESET].activated.connect(self._suit_panel)
        self.list_devices([])
        for device in _DEVICES:
            self.boxes[f"{device}.driver"].activated.connect(lambda _, d=device: self._choose(d))
        self._follow()

    def list_devices(self, searches: list[Search]) -> None:
        """Offer the simulator, then the devices that were found, and then each bare driver."""
        for device in _DEVICES:
            box, items = self.boxes[f"{device}.driver"], {"Simulator": (_SIM, "")}
            for search in searches:
                for one in search.found if search.kind == device else ():
                    if one.options:  # the others are only remarks
                        found = search.driver, options_text(one.options)
                        items[f"{one.description} ({search.driver})"] = found
            drivers = [name for name in driver_names(device) if name != _SIM]
            items |= {f"The driver {name}": (name, "") for name in drivers}
            before = box.currentData()
            box.clear()
            for text, data in items.items():
                box.addItem(text, data)
            if before:
                box.setCurrentText(next((k for k, v in items.items() if v == before), None))
                if box.currentData() != before:
                    box.setCurrentText(f"The driver {before[0]}")

    def opening(self) -> OpenBench | None:
        """Return the order that opens the bench, or else refuse the box that is to blame."""
        self.form.clear_refusal()
        key, overrides = _KIND, dict[str, object]()
        try:
            for key in self._rows():
                overrides |= self._overrides(key)
            if bits := overrides.get("slm.bit_depth"):
                overrides["slm.modulation"] = (BINARY if bits == 1 else PHASE).name
            key = ""
            kind, preset = (self.boxes[name].currentData() for name in (_KIND, _PRESET))
            preset = preset if _PRESET in self._rows() else next(iter(PRESETS))
            return bench_opening(checked_settings(starter_tables(kind, preset, overrides)))
        except HwtoolkitError as error:
            # An error of a whole table starts with the table's name, and then names the key.
            text = re.sub(r"(?m)^(\w+): (?=\w+ is )", r"\1.", str(error))
            named = [one for one in (key, *keys_in(text)) if one in self._rows()]
            self.form.refuse(self.boxes[named[0] if named else self._rows()[-1]], text)
            return None

    def _overrides(self, key: str) -> dict[str, object]:
        """Return the keys of the bench file that one row gives."""
        box, (table, _, leaf) = self.boxes[key], key.partition(".")
        if isinstance(box, QComboBox):
            value = box.currentData()[0] if leaf == "driver" else box.currentData()
            return {} if key in (_KIND, _PRESET) or value is None else {key: value}
        text = box.text().strip()
        if leaf == "options":
            return {f"{key}.{name}": value for name, value in read_options(text).items()}
        if table == "modes":
            if leaf == "waist":
                return {key: waist} if (waist := typed.read_waist(text)) else {}
            labels = typed.read_labels(text)
            return {"modes.labels": [list(label) for label in labels]} if labels else {}
        if not text and key not in _OPTIONAL:
            raise InputError("This box is empty. Fill it in.")
        if text and key in self._lengths and not text.endswith("px"):
            typed.read_length(text)
        return dict([parse_override(f"{key}={text}")]) if text else {}

    def _rows(self) -> list[str]:
        """Return the keys of the rows that the layout and the devices need."""
        kind = self.boxes[_KIND].currentData()
        real = [
            one
            for one in _DEVICES
            if (self.boxes[f"{one}.driver"].currentData() or [_SIM])[0] != _SIM
        ]
        sizes = [f"system.{leaf}" for leaf in ("wavelength", *SYSTEMS[kind].needed)]
        if kind == DEFAULT_SYSTEM:
            sizes = [key for key in self.boxes if key.startswith("link.")]
        unused = [
            key
            for key in self.boxes
            if key.startswith(("system.", "link.")) and key not in (_KIND, *sizes)
        ]
        unused += [f"{one}.options" for one in _DEVICES if one not in real]
        unused += ["camera.bit_depth"] * ("camera" not in real) + [_PRESET] * (real == [*_DEVICES])
        unused += [f"slm.{leaf}" for leaf in PANEL_KEYS if self.boxes[_PANEL].currentData()]
        unused += ["modes.charges", "modes.waist"] * (SYSTEMS[kind].default_family != BEAM_FAMILY)
        return [key for key in self.boxes if key not in unused]

    def _follow(self) -> None:
        self.form.clear_refusal()
        rows = self._rows()
        for key, box in self.boxes.items():
            self.form.setRowVisible(box, key in rows)
        self.edited.emit()

    def _suit_panel(self) -> None:
        """Choose the panel of the simulator that was just chosen, if that has a DMD.

        The form's first sizes do not suit its small camera, so they give way to its own link.
        """
        slm = load_settings(self.boxes[_PRESET].currentData()).slm
        own = (
            name
            for name, panel in PANELS.items()
            if panel[:4] == (slm.width, slm.height, slm.pitch, 1)
        )
        if not slm.traits.delays:
            self.boxes[_PANEL].setCurrentText(next(own, None))
            sizes = (key for key in self._rows() if key.startswith(("system.", "slm.aperture")))
            untouched = all(self.boxes[k].text() == _FIRST.get(k) for k in sizes if k != _KIND)
            if untouched and (layout := self.boxes[_KIND]).currentIndex() == 0:
                layout.setCurrentText(_layout_title(DEFAULT_SYSTEM))
                self.boxes["slm.aperture_radius"].setText(f"{slm.aperture_radius:g} px")
            self._follow()

    def _choose(self, device: str) -> None:
        self.boxes[f"{device}.options"].setText(self.boxes[f"{device}.driver"].currentData()[1])

    def _add_list(self, key: str, items: dict[str, Any]) -> None:
        box = QComboBox()
        box.setSizeAdjustPolicy(box.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        box.setMinimumContentsLength(max(map(len, _PRESETS.values())))
        for text, data in items.items():
            box.addItem(text, data)
        box.activated.connect(self._follow)
        self._add(key, box)

    def _add_texts(self, *keys: str) -> None:
        for key in keys:
            self._add_text(key, "")

    def _add_text(self, key: str, text: str) -> None:
        box = QLineEdit(_FIRST.get(key, text))
        self._lengths |= {key} if box.text().endswith("m") else set()
        box.setPlaceholderText(typed.AUTOMATIC * (key in _OPTIONAL))
        box.textEdited.connect(self._follow)
        self._add(key, box)

    def _add(self, key: str, box: QWidget) -> None:
        table, _, leaf = key.partition(".")
        self.boxes[key], title = box, _TITLES.get(key) or title_of(leaf)
        meaning = _TIPS.get(key) or in_window(TABLES[table].model_fields[leaf].description or "")
        box.setToolTip(meaning[0].upper() + meaning[1:])
        # The rows under a device's own row are indented, since both devices have the same names.
        self.form.addRow("    " * (table in _DEVICES and leaf != "driver") + title, box)


def _layout_title(kind: str) -> str:
    title = "a long link, scaled onto the table" if kind == DEFAULT_SYSTEM else SYSTEMS[kind].title
    return title[0].upper() + title[1:]
