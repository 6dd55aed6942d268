"""A test user, who works the live window by mouse and keys."""

import pickle

import cloudpickle
from PyQt6.QtCore import QPointF, Qt
from PyQt6.QtWidgets import QDialogButtonBox, QFileDialog, QLineEdit

from hwtoolkit.gui.live.mailbox import Mailbox
from hwtoolkit.gui.live.worker import source_for

LEFT = Qt.MouseButton.LeftButton


class Local:
    """A worker that takes a step whenever the window looks for replies."""

    def __init__(self, opening):
        self._replies, self.mailbox, self.alive = Mailbox(), self, True
        self.source = source_for(pickle.loads(cloudpickle.dumps(opening)), self._replies.post)

    def order(self, order):
        with self.source.reporting():
            self.source.obey(order)

    def take(self):
        if self.source.busy and self.alive:
            with self.source.reporting():
                self.source.step()
        return self._replies.take()

    def close(self):
        self.alive = False
        self.source.close()
        return True


class User:
    def __init__(self, qtbot, window):
        self.bot, self.window = qtbot, window
        qtbot.addWidget(window)
        window.resize(1366, 768)
        with qtbot.waitActive(window):
            window.show()

    def until(self, condition):
        self.bot.waitUntil(lambda: bool(condition()), timeout=90_000)

    def click(self, name):
        """Click a command on the tool bar, or else in its menu, once it is enabled."""
        self.until((command := self.window.commands[name]).isEnabled)
        if button := self.window.tools.widgetForAction(command):
            self.bot.mouseClick(button, LEFT)
        else:
            command.trigger()

    def push(self, button):
        self.bot.mouseClick(button, LEFT)

    def press(self, key):
        with self.bot.waitActive(self.window):
            self.window.activateWindow()
        self.bot.keyClick(self.window.matrix.plot, key)

    def type(self, box, text):
        self.fill(box, text)
        self.bot.keyClick(box, Qt.Key.Key_Return)

    def fill(self, box, text):
        (box.findChild(QLineEdit) or box).selectAll()
        self.bot.keyClick(box, Qt.Key.Key_Delete)
        self.bot.keyClicks(box, text)

    def choose(self, box, text):
        wanted = box.findText(text, Qt.MatchFlag.MatchStartsWith)
        assert wanted >= 0
        steps = wanted - box.currentIndex()
        for _ in range(abs(steps)):
            self.bot.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)

    def dialog(self, kind):
        """Wait for a dialog of the window, and return it."""

        def shown():
            return [one for one in self.window.findChildren(kind) if one.isVisible()]

        self.until(shown)
        (dialog,) = shown()
        return dialog

    def name_file(self, path):
        dialog = self.dialog(QFileDialog)
        dialog.findChild(QLineEdit, "fileNameEdit").setText(str(path))
        buttons, kinds = dialog.findChild(QDialogButtonBox), QDialogButtonBox.StandardButton
        self.push(buttons.button(kinds.Save) or buttons.button(kinds.Open))

    def save_as(self, name, path):
        self.click(name)
        self.name_file(path)

    def refused(self, box, words):
        """Wait until a control is marked as refused with these words, and return the reason."""
        form = self.window.controls.form
        self.until(lambda: form.refused is box and words in form.refusal.text())
        self.until(form.refusal.isVisible)
        return form.refusal.text()

    def measured(self, modes):
        """Wait until the window has a whole matrix of these modes, and return its figures."""
        window = self.window

        def whole():
            summary = window.matrix.summary
            return window.scene.text().startswith(modes) and summary and summary.in_basis > 0

        self.until(lambda: whole() or window.fault.label.text())
        assert window.fault.label.text() == ""
        return window.matrix.summary

    def told(self, words):
        """Wait for a notice with these words, dismiss it, and return its text."""
        notice = self.window.notice
        self.until(lambda: notice.isVisible() and words in notice.label.text())
        notice.hide()
        return notice.label.text()

    def pause(self):
        self.click("Single")
        self.until_paused()

    def until_paused(self):
        """Wait until the bench is paused and the slower efficiency chart has caught up."""
        self.until(lambda: self.window.status.text == "Paused" and self.window._uncharted is None)

    def point(self, plot, x, y):
        self.bot.wait(20)  # ms; pyqtgraph ignores mouse moves that come faster
        plot.viewport().repaint()  # pyqtgraph fits the axes to a new picture only as it paints
        place = plot.mapFromScene(plot.getViewBox().mapViewToScene(QPointF(x, y)))
        self.bot.mouseMove(plot.viewport(), place)
        return place

    def click_at(self, plot, x, y):
        self.bot.mouseMove(self.window.tools)  # Qt sends no move to where the mouse already is
        self.bot.mouseClick(plot.viewport(), LEFT, pos=self.point(plot, x, y))

    def drag(self, plot, start, end):
        """Drag between two points. Go far past the end first, or a short drag is only a click."""
        self.bot.mousePress(plot.viewport(), LEFT, pos=self.point(plot, *start))
        self.point(plot, start[0] + 8 * (end[0] - start[0]), start[1] + 8 * (end[1] - start[1]))
        self.bot.mouseRelease(plot.viewport(), LEFT, pos=self.point(plot, *end))
