"""The pads' field in `check`, sessions and simulations, with a known one in the solver's place."""

import json
import re
from dataclasses import replace

import nibabel
import numpy as np
import pytest

import closedloop
from closedloop import InputError
from closedloop.field import solver
from closedloop.field.footprints import footprints
from closedloop.head import template
from closedloop.head.cap.coregistration import place
from closedloop.head.loading import TemplateHead
from closedloop.head.prepared import NamedGain, PreparedHead, SourceSpace, write_head
from closedloop.head.warp import Warp
from closedloop.launch.source import input_checks
from closedloop.launch.source.setup import SourceSetup
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.stimulation.gate import Limits
from testbench.rigs.needs import need_module
from testbench.rigs.processes import write_toml
from tests.kit.eeg import resting

PADS = [{"site": "Fz", "size_mm": 20}, {"site": "Oz", "size_mm": 20}]
BLOCK = {"kind": "stimulation", "strategy": "open-loop", "frequency_hz": 10, "duration_s": 2}
BLOCK |= {"ramp_s": 0.8, "current_ma_pp": 1.5}
PROTOCOL = {"pads": PADS, "blocks": [BLOCK]}
V_PER_M_PER_MA = 0.4


def uniform(head_folder, pads):
    """From the first pad's end of the head to the other's, and half as strong on the left."""
    points = np.mgrid[-80:81:5, -110:81:5, -70:86:5].reshape(3, -1).T / 1e3 + 1e-4
    forward = np.sign(pads[1].points[0, 1] - pads[0].points[0, 1])
    sizes = V_PER_M_PER_MA * np.where(points[:, 0] < -0.02, 0.5, 1)
    skin = template.scalp().vertices
    poles = -forward * np.array([skin[:, 1] + skin[:, 2], skin[:, 1] - skin[:, 2]])
    grey = np.ones(len(points), bool)
    return solver.ElectricField(points, grey, np.outer(sizes, [0, forward, 0]), skin, poles)


@pytest.fixture
def known(monkeypatch):
    for user in ("field.estimate", "simulation.exposure"):
        monkeypatch.setattr(f"closedloop.{user}.field_in", uniform)


def stored(session):
    return json.loads((session.folder / "field" / "strengths.json").read_text("utf-8"))


def test_check_gives_peak_fields_for_the_protocols_currents(known):
    blocks = [BLOCK, BLOCK | {"current_ma_pp": 0.75}, BLOCK | {"strategy": "sham"}]
    rois = {"back": {"name": "occipital"}, "left": {"name": "left-stg"}}
    words = closedloop.check(PROTOCOL | {"blocks": blocks, "rois": rois})
    assert "enters at Fz (20 mm disc), and leaves at Oz" in words
    assert "for 1.5 mA peak to peak (±0.75 mA)" in words
    assert re.search(r"'back': 0.30 V/m peak on average \(0.60 peak to peak\).*0.30 .* out", words)
    assert "'left': 0.15 V/m peak" in words
    assert "block 2 (0.75 mA peak to peak) the field reaches 50%" in words
    assert "block 3 (sham" in words
    assert "never a safety limit" in words
    assert "into the head" in closedloop.check(PROTOCOL | {"pads": PADS[::-1], "rois": rois})


def test_the_folder_alone_gives_the_field_of_the_commanded_current(known, monkeypatch, tmp_path):
    # The recording ends before the stronger block.
    blocks = [BLOCK | {"current_ma_pp": 0.6}, {"kind": "rest", "duration_s": 5}, BLOCK]
    first = closedloop.run(PROTOCOL | {"blocks": blocks}, resting(3), tmp_path / "a", report=False)
    image = nibabel.load(first.folder / "field" / "peak-v-per-m.nii.gz")
    for x_mm, expected in ((42, 0.3), (-42, 0.15)):
        voxel = np.linalg.solve(image.affine, [x_mm, -21, 30, 1])[:3].round().astype(int)
        assert image.get_fdata()[tuple(voxel)] == pytest.approx(expected)
    assert stored(first)["current_ma_pp"] == 1.5

    monkeypatch.setattr("closedloop.field.estimate.field_in", None)
    again = closedloop.replay(first.folder, tmp_path / "b")
    page = (again.folder / "report.html").read_text("utf-8")
    assert "For 0.6 mA peak to peak (±0.3 mA), the most that was commanded" in page
    assert re.search(r"All grey matter</td>(<td>[\d.]+</td>){2}<td>0.12</td>", page)
    assert "never a safety limit" in page


def test_a_personal_cap_lowers_the_stored_field_before_eeg_flows(known, monkeypatch, tmp_path):
    start = SourceSetup.start

    def start_and_forbid(self):
        monkeypatch.setattr("closedloop.field.estimate.field_in", None)
        return start(self)

    monkeypatch.setattr(SourceSetup, "start", start_and_forbid)
    monkeypatch.setattr(
        "closedloop.launch.stimulator.dose_limits.strictest", lambda *_: Limits(0.5)
    )
    facts = stored(closedloop.run(PROTOCOL, resting(3), tmp_path, report=False))
    assert facts["current_ma_pp"] == 0.5
    assert facts["grey_matter"]["max_peak_v_per_m"] == pytest.approx(0.1)


def test_without_the_extra_a_session_runs_with_a_note(monkeypatch, tmp_path):
    monkeypatch.setattr(solver, "find_spec", lambda name: None)
    monkeypatch.setattr(solver, "VOXEL_MM", 99)  # which no cache holds
    session = closedloop.run(PROTOCOL, resting(3), tmp_path / "out", report=False)
    assert session.summary["states"][-1] == "done"
    assert any("not estimated" in note and "anatomy" in note for note in session.summary["notes"])
    assert not (session.folder / "field").exists()
    with pytest.raises(InputError, match=r"field = true.*anatomy"):
        closedloop.run(PROTOCOL, "sim:field", tmp_path / "sim")


def test_a_head_without_anatomy_gives_a_note_and_not_the_templates_field(tmp_path):
    need_module("pyamg", "anatomy")
    points, gain = np.zeros((1, 3)), NamedGain(np.array(["Cz"]), np.zeros((1, 1, 3)))
    shape = template.scalp(), template.fiducials(), Warp(), SourceSpace(points, points)
    write_head(PreparedHead("an imported head", True, *shape, gain), tmp_path, {})
    words = closedloop.check(PROTOCOL, head=tmp_path)
    assert re.search("field is not estimated.*no anatomy", words)
    assert "V/m" not in words


def test_a_field_is_solved_again_only_for_another_head_or_montage(monkeypatch, tmp_path):
    solved = []
    monkeypatch.setenv("CLOSEDLOOP_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(solver, "find_spec", lambda name: True)
    monkeypatch.setattr(solver, "conductor_of", lambda *_: solved.append(1))
    monkeypatch.setattr(solver, "solve_field", uniform)
    pads = footprints(load(Protocol, PROTOCOL).pads, TemplateHead())
    turned = [replace(pad, share=-pad.share) for pad in pads]
    counts = []
    for skull, montage in ((0.01, pads), (0.01, pads), (0.01, turned), (0.02, pads)):
        (tmp_path / "head.json").write_text(json.dumps({"s_per_m": {"skull": skull}}))
        solver.field_in(tmp_path, montage)
        counts.append(len(solved))
    assert counts == [1, 1, 2, 3]


def test_a_simulation_takes_its_dose_and_its_artifact_from_the_field(known, tmp_path):
    def under_current(pads, **keys):
        """What 1 mA pp adds to the rhythm and to the EEG."""
        rhythm = {"mni_mm": [0, -88, 12], "frequency_hz": 10, "drive": 0.5}
        keys |= {"montage": "biosemi16", "rate_hz": 100, "rhythms": [rhythm], "lag_deg": 0}
        name = f"sim:{write_toml(tmp_path / 'scenario.toml', keys)}"
        protocol = load(Protocol, PROTOCOL | {"pads": pads})
        source = input_checks.open_source(name, protocol, 0)[0]
        source.connect(lambda times: 0.5 * np.exp(20j * np.pi * times), 0)
        return source.read(200), source, input_checks.check_simulated_pads(protocol, source)

    plain, _, notes = under_current(PADS)
    (ahead, source, none), (back, *_) = (under_current(p, field=True) for p in (PADS, PADS[::-1]))
    assert "ignores the protocol's pads" in notes[0]
    assert not none
    # 0.2 V/m peak along the dipole is twice the unit dose; turned round, minus twice.
    undriven = (ahead.truth[:, -1] + back.truth[:, -1]) / 2
    driven = plain.truth[:, -1] - undriven
    assert driven.std() > 10
    np.testing.assert_allclose(ahead.truth[:, -1] - undriven, 2 * driven, atol=0.01)
    forwards = place(source.header.labels[:-1], None)[:, 1]
    assert np.corrcoef(ahead.data[:, -1] @ ahead.data[:, :-1], forwards)[0, 1] > 0.99
