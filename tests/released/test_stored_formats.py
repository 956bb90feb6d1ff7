"""What users stored with the first release opens whole. Never rewrite a file in `format-1/`.

The expected values are those that the release itself wrote, or read from these files.
"""

import html
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import closedloop
from closedloop.calibration.calibration import load_calibration
from closedloop.console.memory import Memory
from closedloop.feedback.allocation import read_key
from closedloop.head.fem.loading import conductor_of
from closedloop.head.loading import load_head
from closedloop.head.tissues.table import load_table
from closedloop.protocol.base import load
from closedloop.protocol.profile import Profile
from closedloop.protocol.scenario import Scenario
from closedloop.protocol.schema import Protocol
from closedloop.stimulation.participant import Participant
from closedloop.tools.networks.group.statistics import PersonMaps
from closedloop.tools.sweeps.folder import SweepFolder
from closedloop.tools.sweeps.schema import Sweep
from tests.released.examples import BIOMARKERS, STRATEGIES

STORED = Path(__file__).parents[1] / "format-1"
TRIAL, SETTINGS = STORED / "trial", STORED / "settings"
CZ_AND_O1_M = np.array([[0, -0.018, 0.107], [-0.03, -0.112, 0.009]])


def report_of(folder, tmp_path):
    copy = shutil.copytree(folder, tmp_path / folder.name)
    return html.unescape(closedloop.report(copy).read_text("utf-8"))


def rms_uv(raw):
    return raw.get_data("O1").std() * 1e6


def test_a_session_opens_and_reports(tmp_path):
    session = closedloop.Session(shutil.copytree(STORED / "session", tmp_path / "session"))
    assert session.raw.n_times == session.clean.n_times == 3000
    assert session.stimulation.current_ma_pp.max() == 1
    assert "calibration → feedback → stimulation → done" in closedloop.report(
        session.folder
    ).read_text("utf-8")


def test_its_protocol_and_calibration_run_on_its_recording(tmp_path):
    old = closedloop.Session(STORED / "session")
    source = old.raw.copy().crop(tmin=20)
    new = closedloop.run(
        old.folder / "protocol.toml", source, tmp_path, calibration=old.folder, report=False
    )
    # Until the stimulation, under which a later AC-REG gives other values.
    then = old.biomarkers.query("21 < onset < 22").alpha
    now = new.biomarkers.query("1 < onset < 2").alpha
    assert np.corrcoef(then, now)[0, 1] > 0.95


def test_a_key_keeps_its_groups():
    groups = read_key(STORED / "study.key").groups()
    assert "".join(group[0] for group in groups.values()) == "rsrrssrssrsr"


def test_an_opened_key_keeps_its_groups_and_its_date():
    key = read_key(TRIAL / "opened.key")
    assert key.groups() == {"P01": "sham", "P02": "sham", "P03": "real", "P04": "real"}
    assert key.opened == "2026-12-24"


def test_a_simulated_session_gives_its_signals_and_tables():
    session = closedloop.Session(TRIAL / "simulated")
    assert (rms_uv(session.raw), rms_uv(session.clean)) == pytest.approx((3430.934, 17.89594))
    assert session.raw.get_channel_types() == ["eeg"] * 16 + ["misc"]
    assert (len(session.biomarkers), session.biomarkers.alpha.median()) == pytest.approx(
        (129, 266.9042)
    )
    assert session.quality.hold.value_counts().to_dict() == {"settling": 43}
    assert (len(session.stimulation), session.stimulation.current_ma_pp.max()) == (41, 0.5)
    assert list(session.events.query("kind == 'reward'")["sample"]) == [47, 110, 164, 218]


def test_its_report_has_its_change_its_maps_and_its_field(tmp_path):
    page = report_of(TRIAL / "simulated", tmp_path)
    assert "blocks.1.success_percent was changed from 40 to 60" in page
    assert "3 of 4 epochs" in page
    assert "3 of 6 epochs" in page
    assert "0.016 V/m in 'occipital', 0.015 V/m in 'own'" in page
    assert "electric field of 0.016 V/m in 'occipital' and 0.015 V/m in 'own'." in page


def test_it_replays_with_its_mask_its_markers_and_its_change(tmp_path):
    old = closedloop.Session(TRIAL / "simulated")
    new = closedloop.replay(old.folder, tmp_path, report=False)
    for name in ("alpha", "p300"):
        then, now = (each.biomarkers.query("onset < 4")[name] for each in (old, new))
        np.testing.assert_allclose(now, then, rtol=1e-3, atol=1e-3)
    thresholds = [part["threshold"] for part in new.summary["blocks"][0]["parts"]]
    assert thresholds == pytest.approx([303.24, 246.84], rel=1e-3)
    assert new.summary["maps"]["p300"] == {"trials": 6, "kept": 3}


def test_its_learner_goes_on_from_what_it_learnt(tmp_path):
    scenario = (TRIAL / "simulated" / "scenario.toml").read_text("utf-8")
    after = f"[learner]\nafter = '{TRIAL / 'simulated'}'"
    (tmp_path / "next.toml").write_text(scenario.replace("[learner]", after), "utf-8")
    rest = {"signal": {"band_hz": [1, 25]}, "blocks": [{"kind": "rest", "duration_s": 1}]}
    session = closedloop.run(rest, f"sim:{tmp_path / 'next.toml'}", tmp_path / "out", report=False)
    assert session.summary["learnt"] == pytest.approx({"alpha up": 0.003404584})


def test_a_calibration_keeps_its_leadfield_its_head_and_its_electrodes():
    calibration = load_calibration(TRIAL / "simulated")
    assert calibration.resting.eeg.shape == (1536, 16)
    assert len(calibration.resting.markers) == 48
    assert calibration.unmixing.shape == (16, 13)
    assert [each.component for each in calibration.verdicts if each.spared] == [0, 1, 2, 7]
    assert calibration.leadfield.gain.shape == (16, 39, 3)
    assert np.abs(calibration.leadfield.gain).max() == pytest.approx(102.1587)
    assert calibration.head_identity == load_head(STORED / "heads" / "fem").identity
    assert calibration.digitised.electrodes["Cz"] == pytest.approx([-0.0001, -0.0224, 0.1048])
    assert calibration.residual_mm == pytest.approx(1.915589)


def test_a_blinded_session_stays_sealed_in_its_report(tmp_path):
    page = report_of(TRIAL / "blinded", tmp_path)
    assert "on target 47% of the time" in page
    assert "what was shown is sealed" in page


def test_it_replays_its_sham_without_its_key_or_its_donor(tmp_path):
    closedloop.replay(TRIAL / "blinded", tmp_path, report=False)
    assert (tmp_path / "sealed" / "group.txt").read_text("utf-8").strip() == "sham"
    then, now = (
        np.genfromtxt(folder / "sealed" / "feedback.tsv", names=True, delimiter="\t")["level"]
        for folder in (TRIAL / "blinded", tmp_path)
    )
    np.testing.assert_allclose(now, then, atol=1e-4)


def test_a_study_matches_it_to_its_opened_key(tmp_path):
    found = closedloop.study(TRIAL / "blinded", tmp_path / "study.html", TRIAL / "opened.key")
    assert "at least two participants in each" in found["findings"][1]
    assert "2026-12-24" in (tmp_path / "study.html").read_text("utf-8")


def test_a_session_opens_and_reports_without_the_plugins_that_it_used(tmp_path):
    session = closedloop.Session(TRIAL / "plugins")
    with pytest.raises(closedloop.InputError, match="lab-spread"):
        closedloop.check(session.folder / "protocol.toml")
    assert session.biomarkers.spread.median() == pytest.approx(9.07698)
    assert list(session.events.query("kind == 'marker'").value) == ["=begun"]
    page = report_of(session.folder, tmp_path)
    assert "Feedback on 'spread': on target 5% of the time" in page
    assert "Stimulation (lab-bursts): 4 bursts, up to 0.5 mA pp" in page


@pytest.mark.parametrize(("interval", "bursts"), [("min_interval_s = 1.0\n", 2), ("", 4)])
def test_the_interval_that_it_saved_now_holds_for_a_labs_strategy(tmp_path, interval, bursts):
    """The release saved that line and ignored it. docs/python.md gives the step to upgrade."""

    def four_bursts(setup):
        due_s = [0.5, 0.9, 1.3, 1.7]

        def strategy(moment):
            if due_s and moment.elapsed_s >= due_s[0]:
                del due_s[0]
                return closedloop.Request(0.5, 10, burst_s=0.1)
            return None

        return strategy

    # Under other names, so that the stored session's own plugins stay absent.
    closedloop.register("biomarker", "present-spread", lambda _: np.std)
    closedloop.register("strategy", "present-bursts", four_bursts)
    old = closedloop.Session(TRIAL / "plugins")
    saved = (old.folder / "protocol.toml").read_text("utf-8")
    protocol = tomllib.loads(
        saved.replace('"lab-', '"present-').replace("min_interval_s = 1.0\n", interval)
    )
    new = closedloop.run(protocol, old.raw, tmp_path, calibration=old.folder, report=False)
    assert (old.stimulation.burst_s.count(), new.stimulation.burst_s.count()) == (4, bursts)


@pytest.mark.parametrize(
    ("kind", "identity", "sources", "last_v_per_a_m"),
    [
        ("stored", "head-e8f0cc5ffc4bb154", 35, [8.670225, 48.578594, 76.78344]),
        ("virtual", "head-a62378a2c5909d30", 11, [8.126699, 40.989647, 59.95169]),
        ("fem", "head-af10b43d1de903a0", 39, [2.4895716, 22.370564, 26.529106]),
        ("imported", "head-cc5325a50a975d03", 11, [10.584019, 41.77367, 44.478333]),
    ],
)
def test_a_head_keeps_its_identity_and_its_leadfield(kind, identity, sources, last_v_per_a_m):
    head = load_head(STORED / "heads" / kind)
    gain = head.leadfield(["Cz", "O1"], CZ_AND_O1_M).gain
    assert (head.identity, gain.shape) == (identity, (2, sources, 3))
    assert gain[0, -1] - gain[1, -1] == pytest.approx(last_v_per_a_m, rel=1e-4)


def test_a_head_keeps_its_warp_and_its_cortical_vertices():
    head = load_head(STORED / "heads" / "virtual")
    assert head.from_mni(np.zeros(3)) == pytest.approx([0.001, 0.001, 0.001])
    assert head.leadfield(["Cz", "O1"], CZ_AND_O1_M).cortex[-1].tolist() == [1, 9758]


@pytest.mark.parametrize(
    ("kind", "voxels", "s_per_m"), [("fem", 97, 0.3333), ("stored", 4254, 0.33)]
)
def test_a_head_keeps_the_tissues_for_the_pads_field(kind, voxels, s_per_m):
    conductor = conductor_of(STORED / "heads" / kind, 6)
    assert conductor.grey.sum() == pytest.approx(voxels, rel=0.05)
    assert np.median(conductor.conductivity[conductor.grey]) == pytest.approx(s_per_m)


def test_a_saved_protocol_keeps_every_kind_of_biomarker_and_strategy():
    protocol = load(Protocol, SETTINGS / "protocol.toml").model_dump(mode="json")
    assert [each["kind"] for each in protocol["biomarkers"].values()] == list(BIOMARKERS)
    assert {block["strategy"] for block in protocol["blocks"][3:]} == set(STRATEGIES)
    described = closedloop.check(SETTINGS / "protocol.toml")
    assert "ratio of 8–13 Hz power to 15–20 Hz power at O1" in described
    assert "imaginary coherence over 2 s between O1 and O2" in described
    assert "at least 1 s apart" in described


@pytest.mark.parametrize(
    ("name", "schema"), [("profile", Profile), ("scenario", Scenario), ("sweep", Sweep)]
)
def test_saved_settings_keep_every_value(name, schema):
    def within(saved, loaded):
        if isinstance(saved, dict):
            return all(within(saved[key], loaded[key]) for key in saved)
        if isinstance(saved, list):
            return all(within(*pair) for pair in zip(saved, loaded, strict=True))
        return saved == loaded

    path = SETTINGS / f"{name}.toml"
    assert within(tomllib.loads(path.read_text("utf-8")), load(schema, path).model_dump())


def test_a_tissue_table_adds_to_its_base():
    table = load_table(SETTINGS / "tissues.toml")
    assert (table.tissue_of[2], table.tissue_of[11]) == ("grey", "fat")
    assert table.s_per_m == {"skull": 0.02}


def test_a_sweeps_journal_gives_its_finished_runs():
    finished = SweepFolder(STORED / "sweep").finished
    assert [run["ended"] for run in finished.values()] == ["completed"] * 16
    assert finished["48fe8b35d41a3423"]["change_z"] == 2.5931


def test_a_persons_networks_can_join_a_group():
    person = PersonMaps.read("P01", STORED / "networks" / "person")
    assert [(row["name"], row["r"]) for row in person.rows] == [
        ("Visual", 0.92),
        ("Frontal", 0.515),
    ]
    assert person.maps.max(axis=(0, 1, 2)) == pytest.approx([1.227193, 1.899046])
    assert person.evidence == [1, 1]


@pytest.mark.parametrize("whose", ["person", "group"])
def test_a_network_is_found_by_name_and_serves_as_an_roi(whose):
    def check(**keys):
        roi = {"mask": str(STORED / "networks" / whose / "networks.nii.gz"), "network": "Frontal"}
        tables = {"rois": {"own": roi | keys}, "biomarkers": {"alpha": {"roi": "own"}}}
        return closedloop.check(tables | {"blocks": [{"kind": "calibration"}]})

    with pytest.raises(closedloop.InputError, match=r"weak.*volume = 2"):
        check()
    assert "'Frontal' in networks.nii.gz" in check(volume=2)


def test_a_participant_keeps_their_dose_and_their_lowest_cap(monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(STORED / "home"))
    participant = Participant("p01")
    assert (participant.stimulated_today_s(), participant.cap_ma_pp()) == (1234.5, 0.8)


def test_the_console_recalls_its_settings_and_each_persons_head(monkeypatch):
    monkeypatch.setenv("CLOSEDLOOP_HOME", str(STORED / "home"))
    memory = Memory.recall()
    assert (memory.protocol, memory.port) == ("alpha-tacs", "COM3")
    assert memory.people["study/P01"].head == "heads/P01"
