"""An operator at the real console, who clicks and types."""

import time
from contextlib import contextmanager

from PyQt6 import sip
from PyQt6.QtCore import QEventLoop, QPoint, Qt, QTimer
from PyQt6.QtTest import QTest
from PyQt6.QtWidgets import QApplication, QComboBox, QLabel, QStyle

from closedloop.console.look import dress
from closedloop.console.window import Console

LEFT = Qt.MouseButton.LeftButton


@contextmanager
def application(display):
    """Qt must let go of the screen before that goes. With no `display`, it takes the desktop."""
    made = QApplication(
        ["closedloop", *(["-platform", "xcb", "-display", display] * bool(display))]
    )
    dress(made)
    try:
        yield made
    finally:
        sip.delete(made)


class ConsoleOperator:
    def __init__(self, size=(1366, 768)):
        self.console = Console()
        self.console.resize(*size)
        self.console.show()
        self.console.activateWindow()
        self.wait(self.console.isActiveWindow)

    def leave(self):
        self.console.close()
        self.console.close()

    def wait(self, condition, timeout_s=120):
        deadline = time.monotonic() + timeout_s
        while not (found := condition()):
            assert time.monotonic() < deadline, f"it never came; the window says {self.words()}"
            self.rest(0.02)
        return found

    def rest(self, duration_s):
        loop = QEventLoop()
        QTimer.singleShot(round(1000 * duration_s), loop.quit)
        loop.exec()

    def words(self):
        labels = self.console.findChildren(QLabel)
        return " | ".join(label.text() for label in labels if label.isVisible() and label.text())

    def click(self, widget):
        self.wait(lambda: widget.isVisible() and widget.isEnabled())
        QTest.mouseClick(widget, LEFT, pos=QPoint(8, widget.height() // 2))

    def type(self, widget, text, enter=False):
        edit = widget.lineEdit() if isinstance(widget, QComboBox) else widget
        self.wait(lambda: edit.isVisible() and edit.isEnabled())
        edit.setFocus()
        edit.selectAll()
        QTest.keyClick(edit, Qt.Key.Key_Backspace)
        QTest.keyClicks(edit, str(text))
        if enter:
            QTest.keyClick(edit, Qt.Key.Key_Return)

    def tick(self, ticks, row):
        item = ticks.item(row)
        ticks.scrollToItem(item)
        box = ticks.visualItemRect(item)
        width = ticks.style().pixelMetric(QStyle.PixelMetric.PM_IndicatorWidth)
        box.setWidth(width + 4)
        QTest.mouseClick(ticks.viewport(), LEFT, pos=box.center())

    def choose(self, button, entry):
        """Click an entry of a button's menu, which blocks the click on the button until then."""

        def click_entry():
            (action,) = (each for each in menu.actions() if each.text() == entry)
            QTest.mouseClick(menu, LEFT, pos=menu.actionGeometry(action).center())

        menu = button.menu()
        QTimer.singleShot(0, click_entry)
        self.click(button)
        self.wait(lambda: not menu.isVisible())
        self.rest(0.02)

    def click_at(self, widget, point):
        QTest.mouseClick(widget, LEFT, pos=point.toPoint())

    def drag(self, widget, start, end):
        QTest.mousePress(widget, LEFT, pos=start.toPoint())
        QTest.mouseRelease(widget, LEFT, pos=end.toPoint())

    def show_table(self, *place):
        """Click a table in the designer's outline, and return its form."""
        editor = self.console.designer.editor
        node = editor.outline.nodes[place]
        editor.outline.scrollToItem(node)
        centre = editor.outline.visualItemRect(node).center()
        QTest.mouseClick(editor.outline.viewport(), LEFT, pos=centre)
        self.wait(lambda: editor.place == place)
        return editor.form

    def pick_site(self, name):
        scalp = self.console.designer.editor.pickers.scalp
        self.wait(lambda: scalp.isVisible() and scalp.sites)
        self.click_at(scalp, scalp.pixel_of(name))

    def press(self, key):
        QTest.keyClick(self.console.focusWidget() or self.console, key)

    def offered(self, caption):
        button = self.console.next
        return self.wait(lambda: button.text() == caption and button.isEnabled())

    def go(self, caption):
        """Take the next action, once it is this one."""
        self.offered(caption)
        self.click(self.console.next)

    def book(self, folder, protocol, source, participant="P01", port="", speed=None):
        setup, (kind, _, name) = self.console.setup, source.partition(":")
        self.type(setup.folder, folder)
        self.type(setup.participant, participant)
        self.type(setup.protocol, protocol)
        setup.kind.setCurrentIndex(["sim", "lsl", "file"].index(kind))
        if kind == "lsl":
            self.wait(lambda: self.finds(name))
        self.type(setup.source, name)
        if port:
            self.type(setup.port, port)
        if speed:
            setup.speed.setCurrentText(f"{speed} times as fast")
        if setup.shows_window.isChecked():
            self.click(setup.shows_window)

    def finds(self, stream):
        """A stream that is still starting takes another search, whatever else has been found."""
        setup = self.console.setup
        found = setup.source.findText(stream) >= 0
        if not found and not setup.desk.awaited:
            self.click(setup.search)
        return found

    def reach_run(self, calibration):
        self.go("Next: Head")
        self.go("Next: Electrodes")
        self.go("Next: Calibration")
        self.type(self.console.calibration.earlier, calibration)
        self.go("Use this calibration")
        self.go("Next: Run")

    def state(self):
        return self.console.run.status.state.text()

    def log(self):
        return self.console.run.log.toPlainText()
