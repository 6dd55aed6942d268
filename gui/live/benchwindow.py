"""The window of a live bench."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QCheckBox, QWidget

from hwtoolkit.errors import HwtoolkitError
from hwtoolkit.gui.live import messages, unsaved
from hwtoolkit.gui.live.aligning import AlignmentPanel
from hwtoolkit.gui.live.banner import Action
from hwtoolkit.gui.live.benchsettings import SettingsDialog
from hwtoolkit.gui.live.boxes import scrolling
from hwtoolkit.gui.live.comparison import ComparisonView
from hwtoolkit.gui.live.comparison_messages import Compared
from hwtoolkit.gui.live.controls import ControlPanel
from hwtoolkit.gui.live.filedialogs import HDF, TOML, ask_to_open, ask_to_save
from hwtoolkit.gui.live.memory import note_recent, recalled, remember
from hwtoolkit.gui.live.offers import controls_for, offers_for
from hwtoolkit.gui.live.outcome import OutcomeDialog
from hwtoolkit.gui.live.remote import Remote
from hwtoolkit.gui.live.window import Window
from hwtoolkit.gui.live.wording import SETTINGS, in_window
from hwtoolkit.optics.modes.families import FAMILIES
from hwtoolkit.results.comparisonpoints import FIGURES
from hwtoolkit.settings.benchfile import PRESETS, write_bench_file
from hwtoolkit.settings.device_choice import simulated_and_real

_KEEP_FRAMES, _FIRST_NAME = "Keep raw frames", "table.toml"
_NO_LINK = "The comparison needs free space between two apertures."
_RELEASED = "The devices were released, so that New bench can use them."
_STARTING = messages.Status("Starting", running=True, stale=True)


class BenchWindow(Window):
    """The window of a live bench, which starts to measure as soon as it opens.

    Attributes
    ----------
    status
        The last status that the worker sent.
    """

    def __init__(self, opening: messages.OpenBench) -> None:
        super().__init__("bench", Remote(opening))
        self._opening, self._offers = opening, offers_for(opening.settings)
        self._bench = messages.BenchState(opening.settings, "")
        self.controls = ControlPanel(controls_for(opening.settings, opening.modes), self._offers)
        self.aligning, self._lent = AlignmentPanel(), tuple[str, ...]()
        self.comparison = ComparisonView()
        for page in (self.aligning, self.comparison):
            self.pages.addWidget(page)
        self.plots["Trace"] = self.aligning.plot
        for (title, _), plot in zip(FIGURES.values(), self.comparison.plots, strict=True):
            self.plots[f"Compared {title.lower()}"] = plot
        self.comparison.ordered.connect(self.order)
        self.comparison.noticed.connect(self._show_notice)
        self._dock("Controls", scrolling(self.controls), Qt.DockWidgetArea.LeftDockWidgetArea)
        self.controls.changed.connect(self.order)
        self.controls.entered.connect(self.pages.setFocus)  # or a box would take the shortcuts
        self.views.dragged.connect(lambda circle: self.order(messages.Drag(circle)))
        self.aligning.reset.clicked.connect(lambda: self.order(messages.Drag(None)))
        for banner in (self.fault, self.notice, self.warning):
            banner.wanted.connect(self._remedy)
        self._handlers |= {
            messages.AlignmentReadout: self.aligning.show_readout,
            messages.Correction: self.controls.correct,
            messages.FrameRate: self._show_rate,
            messages.BenchState: self._show_bench,
            messages.Outcome: self._show_outcome,
            Compared: self.comparison.show_comparison,
        }
        self._add_commands()
        self._finish()
        self._show_bench(messages.BenchState(opening.settings, opening.name))
        self._show_status(_STARTING)

    def release_devices(self) -> None:
        """End the worker if it holds real devices. Reconnect starts a new one."""
        if self.remote.alive and simulated_and_real(self._bench.settings)[1]:
            self.released &= self.remote.close()
            self._poll()
            self._show_status(messages.Status("Stopped", fault=_RELEASED, connected=False))

    def offer_to_save(self, close: Action) -> None:
        """Call ``close``. If the bench has no file, the user may first save it, or cancel."""

        def save(path: Path) -> None:
            try:  # here, since the worker may be busy or dead
                note_recent(write_bench_file(path, self._bench.settings, overwrite=True))
            except HwtoolkitError as error:
                self.notice.say(str(error), "failed", "OK")
            else:
                close()

        if self._must_ask():
            ask = partial(ask_to_save, self, "Save bench", TOML, _FIRST_NAME, save)
            unsaved.ask_whether_to_save(self, ask, close)
        else:
            close()

    def closeEvent(self, event: QCloseEvent | None) -> None:
        # Only a user's click is spontaneous. A program that closes the window is not asked.
        if event is not None and event.spontaneous() and self._must_ask():
            event.ignore()
            self.offer_to_save(self.close)
        else:
            super().closeEvent(event)

    def _must_ask(self) -> bool:
        return not self._bench.name and unsaved.somebody_can_answer()

    def _add_commands(self) -> None:
        tip = "Write the bench with its modes and its calibration's name."
        self._tool("File", "Save bench…", "Ctrl+S", tip, self._save)
        self._command("File", SETTINGS, "Ctrl+B", "Change any setting.", self._edit_settings)
        self.tools.addSeparator()
        tool, command = partial(self._tool, "Measure"), partial(self._command, "Measure")
        tool("Pause", "Space", "Start or pause.", lambda: self._run(not self.status.running))
        single = partial(self._run, True, single=True)
        tool("Single", "S", "Pause after this matrix, or measure one.", single)
        tool("Align", "A", "Hold one mode, and show what to correct.", self._align)
        command("Reset the best", "R", "Forget the trace of Align.", self.aligning.restart)
        check = partial(self.order, messages.Check())
        tool("Check", "Ctrl+T", "Test the bench, and say what to fix.", check)
        tip = self._offers.without_phases or "Find the empty bench's corrections, in still air."
        tool("Calibrate…", "Ctrl+K", in_window(tip), self._calibrate)
        load = partial(ask_to_open, self, "Load calibration", HDF, self._use_calibration)
        command("Load calibration…", "", "Measure with an earlier calibration.", load)
        drop = partial(self._use_calibration, None)
        command("Drop calibration", "", "Measure without it. Its file stays.", drop)
        tip = "Compare SVD modes with vortex modes in the same air, against D/r0."
        tool("Compare", "C", tip if self._offers.path else _NO_LINK, self._compare)
        tool("Record…", "Ctrl+R", "Write every column to a run file.", self._record)
        command("Reconnect", "F5", "Open the devices anew.", self._reconnect)
        for name in ("Align", "Compare"):
            self.commands[name].setCheckable(True)

    def _run(self, running: bool, single: bool = False) -> None:
        self.order(messages.SetRunning(running, single))

    def _align(self) -> None:
        self.commands["Compare"].setChecked(False)
        self.order(messages.Align(not self.status.aligning))

    def _compare(self) -> None:
        if self.status.aligning:
            self.order(messages.Align(False))
        chosen = self.controls.controls
        self.comparison.form.start_from(chosen.family, len(chosen.labels) or chosen.count)
        self._show_status(self.status)

    def _calibrate(self) -> None:
        name = self.status.calibration or "calibration.h5"
        # An earlier calibration is kept under another name, so there is nothing to confirm.
        self._ask_path("Calibrate the empty bench into", HDF, name, messages.Calibrate, False)

    def _use_calibration(self, path: Path | None) -> None:
        self.order(messages.UseCalibration(path))

    def _record(self) -> None:
        if self.status.recording:
            self.order(messages.StopRecording())
            return
        keep = QCheckBox(_KEEP_FRAMES)
        keep.setToolTip("The run then shows every mode's pictures, and its file is far larger.")
        keep.setEnabled(not self._offers.without_phases)
        keep.setChecked(keep.isEnabled() and recalled("keep_frames", False))

        def record(path: Path) -> None:
            remember("keep_frames", keep.isChecked())
            self.order(messages.Record(path, keep.isChecked()))

        ask_to_save(self, "Record into", HDF, "run.h5", record, option=keep)

    def _save(self) -> None:
        name = self._bench.name if self._bench.name not in ("", *PRESETS) else _FIRST_NAME
        self._ask_path("Save bench", TOML, name, messages.SaveBench)

    def _edit_settings(self, key: str = "") -> None:
        families = {self.controls.controls.family, self.controls.controls.receive_family}
        own = self._opening.modes if families - {"", *FAMILIES} else None
        dialog = SettingsDialog(self, self._bench, own)
        dialog.changed.connect(self.opener.changed)
        dialog.open()
        dialog.show_key(key or "camera.driver")

    def _remedy(self, command: str, key: str) -> None:
        """Carry out the command that a message asked for."""
        if command == SETTINGS and self.commands[command].isEnabled():
            self._edit_settings(key)
        else:
            self.commands[command].trigger()

    def _reconnect(self) -> None:
        """Open the devices again. After a crash, start a new worker with the present controls."""
        if self.remote.alive:
            self.order(messages.Reconnect())
            return
        self.remote.close()
        restored = replace(self._opening, controls=self.controls.controls, name=self._bench.name)
        self.remote = Remote(restored)
        self._show_status(_STARTING)

    def _show_status(self, status: messages.Status) -> None:
        super()._show_status(status)
        self.status = status
        if status.calibrated:
            self._opening = replace(self._opening, calibrated=status.calibrated)
        self.fault.show_progress(status.progress if status.procedure else None)
        if status.procedure:
            text = f"{status.text}. Keep the bench untouched, and its own air still."
            self.fault.say(text, "done", "Cancel", lambda: self.order(messages.Cancel()))
        elif status.connected:
            self.fault.say(status.fault, "failed", "Try again", lambda: self._run(True))
        else:
            self.fault.say(status.fault, "failed", "Reconnect", self._reconnect)

        idle = self.remote.alive and not status.procedure
        free, measuring = idle and not status.recording, idle and not status.aligning
        enabled = dict.fromkeys(("Pause", "Save bench…", "Export figure…", "Export CSV…"), idle)
        enabled |= dict.fromkeys(("Align", "Check", "Calibrate…", "Load calibration…"), free)
        enabled["Reconnect"] = not status.procedure
        busy = status.procedure or status.recording  # which another bench would cut short
        enabled |= dict.fromkeys(("New bench…", "Open bench…", SETTINGS), not busy)
        enabled |= {"Single": measuring, "Record…": measuring, "Reset the best": status.aligning}
        enabled["Calibrate…"] &= not self._offers.without_phases
        enabled["Compare"] = self._offers.path and not status.recording
        if comparing := self.commands["Compare"].isChecked():  # these are the hidden matrix's
            enabled |= dict.fromkeys(("Single", "Record…", "Export figure…", "Export CSV…"), False)
        enabled["Drop calibration"] = free and bool(status.calibration)
        for name, usable in enabled.items():
            self.commands[name].setEnabled(usable)
        self.controls.setEnabled(idle)
        record = "■ Stop recording" if status.recording else "Record…"
        for name, text in (("Pause", "Pause" if status.running else "Start"), ("Record…", record)):
            self.commands[name].setText(text)
            self.commands[name].setIconText(text)
        self.commands["Align"].setChecked(status.aligning)
        live = self.aligning if status.aligning else self.matrix
        self._turn_to(self.comparison if comparing else live)
        self.comparison.set_running(status.procedure)
        self.matrix.outdate(status.text if status.stale else "", status.running)
        if status.stale:
            self.aligning.outdate()
        self.aligning.reset.setEnabled(status.moved)
        for circle in (self.views.aperture, self.views.sideband):
            circle.unlock(status.aligning)

    def _turn_to(self, page: QWidget) -> None:
        """Show a page. Any page but the matrix takes the room of the pictures and the charts."""
        if page is self.pages.currentWidget():
            return
        for name in self._lent:
            self.docks[name].setWidget(self.views.plots[name])
        kept = {self.matrix: list(self.docks), self.aligning: ["Controls"]}.get(page, [])
        self._show_page(page, [name for name in self.docks if name not in kept])
        self.note.setVisible(page is self.matrix and bool(self.note.text()))
        self._lent = self.aligning.borrow(self.views.plots) if page is self.aligning else ()
        self.views.stretched = page is self.aligning
        self.aligning.restart()
        self.pages.setFocus()

    def _begin(self, scene: messages.Scene) -> None:
        super()._begin(scene)
        automatic = not self.controls.controls.waist
        self.controls.waist.show_in_use(scene.waist if automatic else 0)

    def _show_pictures(self, pictures: messages.Pictures) -> None:
        super()._show_pictures(pictures)
        if pictures.exposure > 0:
            automatic = not self.controls.controls.exposure
            self.controls.exposure.show_in_use(pictures.exposure * automatic)

    def _show_bench(self, bench: messages.BenchState) -> None:
        if bench.name not in ("", self._bench.name, *PRESETS):
            note_recent(Path(bench.name))
        self._bench = bench
        self.setWindowTitle(f"{Path(bench.name).name or 'New bench, not saved'} - hwtoolkit")

    def _show_outcome(self, outcome: messages.Outcome) -> None:
        for earlier in self.findChildren(OutcomeDialog):
            earlier.close()
        dialog = OutcomeDialog(self, outcome)
        dialog.wanted.connect(self._remedy)
        dialog.show()

    def _show_rate(self, reply: messages.FrameRate) -> None:
        recording = f"● {Path(self.status.recording).name}: {reply.recorded} columns   "
        self.counter.setText(recording * bool(self.status.recording) + f"{reply.rate:.0f} frames/s")
