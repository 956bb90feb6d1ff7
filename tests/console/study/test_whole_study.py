"""A newcomer's study in the real window, from an empty protocol to the study's report."""

import closedloop
from closedloop.feedback.allocation import read_key
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol


def design_smr_training(operator):
    designer = operator.console.designer
    editor = designer.editor
    for name, site, band in (("smr", "C4", "12-15"), ("beta", "Fz", "18-22")):
        operator.choose(editor.adders["biomarkers"], "amplitude")
        operator.type(editor.name, name, enter=True)
        operator.pick_site(site)
        operator.type(editor.form.edits["band_hz"], band)
    for kind, duration_s in (("calibration", 20), ("feedback", 8)):
        operator.choose(editor.adders["blocks"], kind)
        operator.type(editor.form.edits["duration_s"], duration_s)
    operator.type(editor.form.edits["biomarker"], "smr")
    operator.type(operator.show_table("control").edits["biomarker"], "beta")


def run_session(operator):
    operator.go("Next: Head")
    operator.go("Next: Electrodes")
    operator.go("Next: Calibration")
    operator.go("Record")
    operator.go("Next: Run")
    operator.go("Start")
    operator.go("Next participant")


def cells(table, column):
    return [table.item(row, column).text() for row in range(table.rowCount())]


def test_an_smr_trial_is_designed_blinded_run_and_reported(operator, opened, tmp_path):
    console, folder = operator.console, tmp_path / "study"
    designer, view = console.designer, console.study
    (scenario := tmp_path / "small.toml").write_text('montage = "biosemi32"\nrate_hz = 250')
    operator.book(folder, "demo", f"sim:{scenario}", participant="", speed=5)

    operator.click(console.view_tabs[0])
    design_smr_training(operator)
    operator.type(designer.scenario, scenario)
    operator.click(designer.try_dry)
    operator.click(designer.report)
    assert "real group's session" in designer.outcome.toPlainText()
    assert "smr" in opened.pop().read_text("utf-8")
    operator.type(designer.file, "smr")
    operator.go("Save and use it")

    assert "Everyone would get the control" in operator.words()
    operator.type(view.planned, 2)
    operator.type(view.blinding.count, 3)
    operator.click(view.blinding.make)
    assert "3 participants can't make two equal groups" in view.blinding.mistake.text()
    operator.type(view.blinding.count, 2)
    operator.click(view.blinding.make)
    assert "Everyone would get the control" not in operator.words()

    for name in ("P01", "P02", "P01", "P02"):
        operator.click(operator.wait(lambda name=name: view.participants.begin.get(name)))
        operator.wait(lambda name=name: console.setup.participant.text() == name)
        run_session(operator)
        operator.click(console.view_tabs[1])
    operator.wait(lambda: [(m.name, m.done) for m in view.members] == [("P01", 2), ("P02", 2)])
    operator.wait(lambda: not view.clerk.busy)
    assert cells(view.participants, 3) == ["sealed", "sealed"]
    assert cells(view.visits.table, 2) == ["", ""]
    operator.click(view.report)
    assert "Still blinded" in operator.wait(lambda: opened and opened.pop()).read_text("utf-8")

    operator.click(view.blinding.open)
    assert read_key(folder / "smr.key").opened is None
    operator.type(view.blinding.word, "unblind")
    operator.click(view.blinding.open)
    operator.wait(lambda: view.members and not view.clerk.busy)
    operator.click(view.report)
    report = operator.wait(lambda: opened and opened.pop()).read_text("utf-8")
    assert "2 participants, 4 sessions." in report
    assert "Still blinded" not in report

    protocol = load(Protocol, folder / "smr.toml")
    smr = protocol.biomarkers["smr"]
    assert (smr.channels, smr.band_hz, protocol.blinded) == (("C4",), (12, 15), True)
    given = [
        {(visit.folder / "sealed" / "group.txt").read_text().strip() for visit in member.visits}
        for member in view.members
    ]
    assert given == [{group} for group in cells(view.participants, 3)]
    assert set(cells(view.participants, 3)) == {"real", "sham"}
    session = closedloop.Session(view.members[1].visits[1].folder)
    (block,) = session.summary["blocks"]
    assert cells(view.visits.table, 3)[1] == f"{block['on_target_share']:.0%}"
    assert len(view.visits.curve.getData()[1]) == 2
