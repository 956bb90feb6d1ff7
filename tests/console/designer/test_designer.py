"""The designer in the real window."""

import re

import pytest

import closedloop
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.protocol.toml_files import bundled


@pytest.fixture
def designer(operator, tmp_path):
    operator.type(operator.console.setup.folder, tmp_path)
    operator.click(operator.console.view_tabs[0])
    return operator.console.designer


def test_every_bundled_protocol_is_retyped_field_by_field_and_means_the_same(
    operator, designer, tmp_path
):
    editor = designer.editor
    for number, (name, file) in enumerate(bundled("protocol").items(), 1):
        designer.bundled.activated.emit(designer.bundled.setCurrentIndex(number) or number)
        retyped = 0
        for place in list(editor.outline.nodes):
            editor.go_to(place)
            for field in editor.form.edits.values():
                edit = field.lineEdit() if hasattr(field, "lineEdit") else field
                if content := edit.text():
                    edit.setText(f"{content} ")
                    retyped += 1
        assert retyped >= 2
        assert not editor.findings, name
        designer.file.setText(name)
        operator.click(designer.save)
        saved = tmp_path / f"{name}.toml"
        assert load(Protocol, saved) == load(Protocol, name), name
        assert re.findall("#.*", saved.read_text("utf-8")) == re.findall(
            "#.*", file.read_text("utf-8")
        )


def test_a_tacs_experiment_is_put_together_by_clicks(operator, designer, tmp_path):
    editor, timeline = designer.editor, designer.editor.timeline
    operator.choose(editor.adders["biomarkers"], "phase")
    assert "give either roi or channels" in operator.words()
    operator.pick_site("Oz")
    operator.click(editor.form.buttons["roi"])
    slices = editor.pickers.slices
    operator.wait(slices.isVisible)
    operator.click_at(slices, slices.pixel_of((30, -80, 8), 2))
    operator.click(editor.pickers.use)
    operator.type(editor.name, "alpha", enter=True)

    operator.choose(editor.adders["blocks"], "stimulation: phase-lock")
    operator.choose(editor.adders["blocks"], "calibration")
    assert "calibrate once, before any feedback" in designer.verdict.text()
    boxes = timeline.boxes()
    operator.drag(timeline, boxes["blocks", 1].center(), boxes["blocks", 0].center())
    for label, angle in (("anti", 180), ("in", 0)):
        operator.click(operator.show_table("blocks", 1).buttons["conditions"])
        operator.wait(lambda: "conditions" in editor.place)
        operator.type(editor.form.edits["label"], label)
        operator.type(editor.form.edits["target_deg"], angle)
    operator.click(editor.earlier)
    operator.click_at(timeline, timeline.boxes()["blocks", 1, "conditions", 1].center())
    operator.type(editor.form.edits["current_ma_pp"], "1,5")
    assert "should be a number" in editor.form.fields["current_ma_pp"].mistake.text()
    operator.rest(0.1)
    assert not designer.try_dry.isEnabled()
    operator.type(editor.form.edits["current_ma_pp"], "1.5")
    operator.click(editor.remove)
    operator.click(designer.undo)

    form = operator.show_table("signal")
    operator.type(form.edits["montage"], "biosemi65")
    assert "There is no montage" in operator.wait(form.fields["montage"].mistake.text)
    operator.type(form.edits["montage"], "")
    operator.wait(lambda: designer.checked)
    (file := tmp_path / "tacs.toml").write_text("# someone's own")
    operator.type(designer.file, "tacs")
    operator.click(designer.save)
    assert file.read_text() == "# someone's own"
    operator.click(designer.save)

    assert designer.words.toPlainText().split("\n\n") == closedloop.check(file).split("\n")
    protocol = load(Protocol, file)
    assert [block.kind for block in protocol.blocks] == ["calibration", "stimulation"]
    conditions = protocol.blocks[1].variants()
    assert [(label, c.target_deg, c.current_ma_pp) for label, c in conditions.items()] == [
        *(("in", 0, 1), ("anti", 180, 1.5))
    ]
    assert not protocol.biomarkers["alpha"].channels
    assert protocol.rois[protocol.biomarkers["alpha"].roi].mni_mm == pytest.approx(
        (30, -80, 8), abs=2
    )


def test_another_kind_drops_only_its_idle_keys_and_unsaved_work_outlives_the_console(
    operator, designer
):
    designer.open("theta-beta")
    name = next(n for n, each in designer.editor.protocol.biomarkers.items() if each.over_hz)
    before = designer.draft.values["biomarkers"][name]
    operator.type(operator.show_table("biomarkers", name).edits["kind"], "amplitude", enter=True)
    operator.wait(lambda: "over_hz" not in designer.editor.form.edits)
    after = designer.draft.values["biomarkers"][name]
    assert "over_hz" not in after
    assert (after["channels"], after["band_hz"]) == (before["channels"], before["band_hz"])

    operator.leave()
    later = type(operator)()
    assert later.console.designer.draft.text == designer.draft.text
    later.leave()
