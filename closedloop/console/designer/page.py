"""The designer's page: a draft's file, its editor, the words of `check`, and a dry run."""

import re
from contextlib import suppress
from pathlib import Path

from PyQt6.QtCore import QTimer, pyqtSignal
from PyQt6.QtGui import QFontDatabase
from PyQt6.QtWidgets import QCheckBox, QFileDialog, QPlainTextEdit, QTabWidget

from closedloop.console.clerk import Clerk
from closedloop.console.designer.draft import Draft, Version
from closedloop.console.designer.editor import Editor
from closedloop.console.designer.mistakes import located
from closedloop.console.desk import Desk
from closedloop.console.memory import RememberedDraft, scratch_path
from closedloop.console.messages import as_dict
from closedloop.console.steps.step import Offer, StepPage
from closedloop.console.widgets import (
    Choice,
    Mistake,
    browse,
    button,
    column,
    line,
    path_in,
    row,
    show_in_browser,
    text,
)
from closedloop.drivers.display import has_psychopy
from closedloop.errors import InputError
from closedloop.protocol.describe import describe
from closedloop.protocol.toml_files import bundled, locate

_TYPING_MS = 400  # the whole check waits for a lull this long
_FIRST_STEPS = (
    "A protocol says what to measure, and what to do about it.\n\n"
    "1. Add a biomarker, and pick its channels on the head or its ROI on the brain.\n"
    "2. Add a calibration block, and then a block of feedback or stimulation.\n"
    "3. Try it dry, and save it.\n\n"
    "Or open a bundled protocol that is close to yours, and change it."
)


class DesignerPage(StepPage):
    """Lets a researcher make or change a protocol, and tells its mistakes as they are made."""

    title = "Designer"
    saved = pyqtSignal(str, arguments=["protocol"])

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        kept = desk.memory.draft
        self.draft = Draft(Version(kept.text, kept.file, kept.saved) if kept else None)
        self.editor = Editor(self.draft)
        self.bundled = Choice(["Open a bundled protocol", *bundled("protocol")], editable=False)
        self.bundled.setMinimumContentsLength(17)
        self.new = button("New", self._new)
        self.undo = button("Undo", self._undo)
        self.redo = button("Redo", self._redo)
        self.file = line(hint="The file to save it in, such as smr.toml in the study's folder")
        self.save = button("Save", self._save)
        self.mistake = Mistake()
        self.verdict = Mistake()
        self.show_mistake = button("Show", self._show_mistake)
        self.words, self.source, self.outcome = (QPlainTextEdit() for _ in range(3))
        self.scenario = Choice(bundled("scenario"), "default")
        self.watch = QCheckBox("Watch")
        self.watch.setToolTip("Open the participant's window, and run in real time")
        self.watch.setEnabled(has_psychopy())
        self.try_dry = button("Try it dry", self._try_dry)
        self.report = button("Open its report", self._open_report)
        self.checked = False  # whether the whole check has passed the draft as it is
        self._tabs = QTabWidget()
        self._clerk = Clerk(desk)
        self._lull = QTimer(self)
        self._lull.setSingleShot(True)
        self._warned_of: Path | None = None
        self._tried: Path | None = None
        self._arrange()
        self._lull.timeout.connect(self._check)
        self.bundled.activated.connect(self._open_bundled)
        self.file.textChanged.connect(lambda: self.mistake.tell())
        self.editor.changed.connect(self._changed)

    def open(self, name: str) -> bool:
        """Go on with a bundled protocol or a file, and return whether it could be read."""
        left = self.draft.is_changed
        try:
            self.draft.open(name)
        except InputError as error:
            self.mistake.tell(str(error))
            return False
        self._begin(left)
        return True

    def take_up(self, name: str) -> bool:
        """Like `open`, but keep unsaved changes if they are to that same protocol."""
        with suppress(InputError):
            if (
                self.draft.is_changed
                and locate("protocol", name).resolve() == self.draft.version.file
            ):
                return True
        return self.open(name)

    def enter(self) -> None:
        # The study view may have written a key into the file.
        file = self.draft.own_file
        if file and not self.draft.is_changed and self.draft.would_overwrite(file):
            self.open(str(file))
        self._show_file()
        self.editor.reload()
        if not self.editor.pickers.scalp.sites:
            self._clerk.ask("load_atlas", done=self.editor.pickers.take, failed=self.mistake.tell)

    def offer(self) -> Offer:
        caption = "Save and use it"
        if not self.draft.values.get("blocks"):
            return Offer("Add a biomarker and blocks, or open a protocol.", caption)
        if not self.editor.protocol:
            return Offer("Correct the mistake. Show leads to it.", caption)
        if (
            self.draft.version.file
            and not self.draft.is_changed
            and self._target == self.draft.own_file
        ):
            return Offer("Every change is saved.", "Use it", self._use)
        if not path_in(self.file):
            return Offer("Name the file to save it in, at the top.", caption)
        return Offer("Read what it will do, and try it dry.", caption, self._save_and_use)

    def draw(self) -> None:
        self.undo.setEnabled(self.draft.can_undo)
        self.redo.setEnabled(self.draft.can_redo)
        self.try_dry.setEnabled(bool(self.editor.protocol) and not self.desk.awaited)

    def _arrange(self) -> None:
        panes = {"What it will do": self.words, "Its file": self.source}
        for caption, pane in panes.items():
            self._tabs.addTab(pane, caption)
        self._tabs.addTab(column((self.outcome, 1), row(self.report, None)), "Dry run")
        for pane in (*panes.values(), self.outcome):
            pane.setReadOnly(True)
        self.words.setPlaceholderText("This says what the protocol does, once it has no mistake.")
        self.source.setFont(QFontDatabase.systemFont(QFontDatabase.SystemFont.FixedFont))
        self.source.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.outcome.setPlaceholderText("A dry run uses the simulator, and gives no current.")
        self.report.hide()
        opener = browse(self.open, "A protocol")
        opener.setText("Open a file…")
        files = row(
            *(self.new, self.bundled, opener, self.undo, self.redo, text("  Save as", wrap=False)),
            *((self.file, 1), button("File…", self._choose_file), self.save),
        )
        editor = self.editor
        trying = row(text("Simulate", wrap=False), (self.scenario, 1), self.watch, self.try_dry)
        verdict = row((self.verdict, 1), self.show_mistake)
        right = column((editor.pickers, 3), verdict, (self._tabs, 2), trying)
        body = row(editor.left, (editor.middle, 4), (right, 3))
        if layout := body.layout():
            layout.setSpacing(14)
        self.fill(column(files, self.mistake, editor.top, (body, 1)))

    @property
    def _target(self) -> Path | None:
        """The file that is named at the top. A bare name lies in the study's folder."""
        if not (name := path_in(self.file)):
            return None
        ending = "" if name.casefold().endswith(".toml") else ".toml"
        return self.desk.study_folder / Path(name + ending).expanduser()

    def _show_file(self) -> None:
        if self.draft.own_file or not self.draft.is_changed:
            self.file.setText(str(self.draft.own_file or ""))

    def _begin(self, left_changes: bool) -> None:
        self._show_file()
        self.mistake.tell("The earlier draft was not saved. Undo brings it back." * left_changes)
        self.outcome.clear()
        self.report.hide()
        self.editor.reload(())
        # The bundled protocols say which scenario suits them.
        suited = re.search(r"sim:([\w-]+)", str(self.draft.values.get("description")))
        self.scenario.setCurrentText(suited[1] if suited else "default")

    def _new(self) -> None:
        left = self.draft.is_changed
        self.draft.clear()
        self._begin(left)

    def _open_bundled(self, index: int) -> None:
        if index:
            self.open(str(bundled("protocol")[self.bundled.currentText()]))
        self.bundled.setCurrentIndex(0)

    def _undo(self) -> None:
        file = self.draft.version.file
        self.draft.undo()
        self._travelled(file)

    def _redo(self) -> None:
        file = self.draft.version.file
        self.draft.redo()
        self._travelled(file)

    def _travelled(self, earlier_file: Path | None) -> None:
        if self.draft.version.file != earlier_file:
            self.file.setText(str(self.draft.own_file or ""))
        self.mistake.tell()
        self.editor.reload()

    def _changed(self) -> None:
        self._remember()
        self.checked = False
        self._clerk.withdraw("check_protocol")
        _replace_text(self.source, self.draft.text)
        begun = self.draft.values.keys() - {"format"}
        self._tell(self.editor.findings[0].message if self.editor.findings and begun else "")
        if protocol := self.editor.protocol:
            _replace_text(self.words, "\n\n".join(describe(protocol)))
            self._lull.start(_TYPING_MS)
        else:
            self.words.setPlainText("" if self.draft.values.get("blocks") else _FIRST_STEPS)

    def _remember(self) -> None:
        """Keep unsaved work, in case the console is closed."""
        version = self.draft.version
        self.desk.memory.draft = RememberedDraft(**vars(version)) if self.draft.is_changed else None

    def _tell(self, message: str) -> None:
        self.verdict.tell(message)
        self.show_mistake.setVisible(bool(message))

    def _check(self) -> None:
        def passed(words: str) -> None:
            self.checked = True
            _replace_text(self.words, words.replace("\n", "\n\n"))

        def refused(message: str) -> None:
            self.editor.tell(located(message, self.draft.values))
            self._tell(message)

        if self.editor.protocol and self.isVisible():
            protocol = as_dict(self.editor.protocol)
            self._clerk.ask("check_protocol", protocol, done=passed, failed=refused)

    def _show_mistake(self) -> None:
        if self.editor.findings:
            self.editor.go_to(self.editor.findings[0].place)

    def _choose_file(self) -> None:
        start = str(self._target or self.desk.study_folder)
        asks_nothing = QFileDialog.Option.DontConfirmOverwrite  # Save asks
        chosen = QFileDialog.getSaveFileName(self, "Save as", start, "*.toml", "", asks_nothing)[0]
        if chosen:
            self.file.setText(chosen)

    def _save(self) -> bool:
        if (file := self._target) is None:
            self.mistake.tell("Name the file to save it in.")
            return False
        if self.draft.would_overwrite(file) and file != self._warned_of:
            self._warned_of = file
            self.mistake.tell(
                f"{file} holds something else than this draft began with. Save again to replace "
                "it, or choose another name."
            )
            return False
        self._warned_of = None
        try:
            self.draft.save(file)
        except InputError as error:
            self.mistake.tell(str(error))
            return False
        self._show_file()
        self.mistake.tell()
        self.editor.reload()
        return True

    def _save_and_use(self) -> None:
        if self._save():
            self._use()

    def _use(self) -> None:
        file = self.draft.version.file
        assert file
        self.saved.emit(str(self.draft.own_file or file.stem))

    def _try_dry(self) -> None:
        def done(findings: list[str]) -> None:
            self.outcome.setPlainText("\n\n".join(findings))
            self.report.show()

        assert self.editor.protocol
        self._tried = scratch_path()
        self.outcome.clear()
        self.report.hide()
        self._tabs.setCurrentIndex(2)
        self.desk.start(
            "Preparing the dry run",
            "try_dry",
            as_dict(self.editor.protocol),
            f"sim:{self.scenario.typed}",
            "psychopy" if self.watch.isChecked() else "none",
            self._tried,
            done=done,
            failed=self.outcome.setPlainText,
        )

    def _open_report(self) -> None:
        assert self._tried
        show_in_browser(self._tried / "report.html", self.mistake)


def _replace_text(pane: QPlainTextEdit, content: str) -> None:
    """Show other text, and stay scrolled to the same place."""
    bar = pane.verticalScrollBar()
    assert bar
    place = bar.value()
    pane.setPlainText(content)
    bar.setValue(place)
