"""Sessions with measured electrodes and a head of the participant's own."""

import mne
import numpy as np
import pytest

import closedloop
from closedloop import InputError
from closedloop.calibration.calibration import load_calibration
from closedloop.head.loading import TemplateHead
from closedloop.head.model import Leadfield
from closedloop.head.prepared import NamedGain, PreparedHead, SourceSpace
from closedloop.head.warp import Warp
from tests.head.cap.test_coregistration import NAMES, ON_TEMPLATE, TRUE, LongHead, Template
from tests.kit.eeg import CAP_19, resting

ROWS = [NAMES.index(label) for label in CAP_19]
SOURCES = np.mgrid[-40:41:20, -80:41:20, 0:41:20].reshape(3, -1).T / 1e3
REST, EEG = resting(21, 125), resting(3, 125, seed=1)


def unbounded(self, names, electrodes):
    """Dipoles in an unbounded conductor."""
    offsets = electrodes[:, None] - self.from_mni(SOURCES)
    gain = offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3 / (4 * np.pi * 0.33)
    return Leadfield(SOURCES, gain, np.column_stack([SOURCES[:, 0] > 0, np.arange(len(SOURCES))]))


@pytest.fixture
def run(tmp_path_factory, monkeypatch):
    monkeypatch.setattr(TemplateHead, "leadfield", unbounded)
    monkeypatch.setattr(TemplateHead, "sources_mni", SOURCES)
    monkeypatch.setattr(TemplateHead, "scalp", Template.scalp)
    monkeypatch.setattr("closedloop.launch.new_session.load_head", lambda folder: LongHead())

    def run(calibration=REST, points=None, source=EEG, mni_mm=(0, -80, 20), **flags):
        folder = tmp_path_factory.mktemp("own")
        if points is not None:
            rows = (f"{n} {x} {y} {z}\n" for n, (x, y, z) in zip(NAMES, points * 100, strict=True))
            flags["electrodes"] = folder / "cap.sfp"
            flags["electrodes"].write_text("".join(rows), "utf-8")
        protocol = {"cleaning": {"decomposition": "pca"}, "blocks": [{"kind": "rest"}]}
        protocol["biomarkers"] = {"alpha": {"roi": "back"} if mni_mm else {"channels": ["O1"]}}
        protocol["rois"] = {"back": {"mni_mm": list(mni_mm)}} if mni_mm else {}
        session = closedloop.run(
            protocol, source, folder / "out", calibration=calibration, report=False, **flags
        )
        return session, load_calibration(session.folder)

    return run


def test_a_saved_calibration_keeps_its_head_and_tells_the_residual(run):
    first, saved = run(points=TRUE + 0.2, head="long")
    np.testing.assert_allclose(saved.resting.positions, TRUE[ROWS], atol=0.002)
    assert (saved.head, saved.head_identity) == ("the long head", "long")
    assert saved.leadfield.cortex[:, 1].tolist() == list(range(len(SOURCES)))
    again, kept = run(first.folder)
    np.testing.assert_array_equal(again.biomarkers.alpha, first.biomarkers.alpha)
    assert kept.head == "the long head"
    for session in (first, again):
        assert f"scalp: {saved.residual_mm:.1f} mm" in " ".join(session.summary["notes"])

    _, fewer = run(first.folder, source=EEG.copy().pick(CAP_19[:0:-1]))
    np.testing.assert_array_equal(fewer.leadfield.gain, saved.leadfield.gain[:0:-1])
    with pytest.raises(InputError, match=r"made on the long head.*--head"):
        run(first.folder, points=TRUE)


def test_another_head_gives_a_new_leadfield_and_no_new_components(run):
    first, saved = run(points=TRUE)
    _, moved = run(first.folder, head="long", points=None)
    np.testing.assert_array_equal(moved.unmixing, saved.unmixing)
    np.testing.assert_allclose(moved.resting.positions, TRUE[ROWS], atol=0.002)
    expected = unbounded(LongHead(), CAP_19, moved.resting.positions).gain
    np.testing.assert_allclose(moved.leadfield.gain, expected)


def test_a_scaled_templates_leadfield_is_that_of_the_smaller_head(run):
    _, saved = run(points=0.8 * ON_TEMPLATE)
    offsets = 0.8 * (saved.resting.positions[:, None] - SOURCES)
    expected = offsets / np.linalg.norm(offsets, axis=2, keepdims=True) ** 3 / (4 * np.pi * 0.33)
    np.testing.assert_allclose(saved.leadfield.gain, expected, rtol=0.01)


def test_a_recordings_own_positions_are_fitted_and_refused_only_for_sources(run):
    def carrying(points):
        sites = dict(zip(CAP_19, points[ROWS], strict=True))
        return EEG.copy().set_montage(mne.channels.make_dig_montage(sites, coord_frame="head"))

    _, saved = run(source=carrying(TRUE), head="long")
    np.testing.assert_allclose(saved.resting.positions, TRUE[ROWS], atol=0.002)
    with pytest.raises(InputError, match=r"mirrored.*come with the recording"):
        run(source=carrying(TRUE * [-1, 1, 1]))
    session, _ = run(source=carrying(TRUE * [-1, 1, 1]), mni_mm=None)
    assert "mirrored" in " ".join(session.summary["notes"])


def test_an_imported_leadfield_goes_by_names_alone(run, monkeypatch):
    names = [f"EEG {number:03}" for number in range(1, 20)]
    gain = unbounded(LongHead(), names, TRUE[ROWS]).gain
    conductor = NamedGain(np.array(names[::-1]), gain[::-1])
    parts = (LongHead.scalp, {}, Warp(np.eye(4)), SourceSpace(SOURCES, SOURCES), conductor)
    head = PreparedHead("an imported head", True, *parts)
    monkeypatch.setattr("closedloop.launch.new_session.load_head", lambda folder: head)
    rest, eeg = (
        raw.copy().rename_channels(dict(zip(CAP_19, names, strict=True))) for raw in (REST, EEG)
    )
    first, saved = run(rest, source=eeg, head="imported")
    np.testing.assert_array_equal(saved.leadfield.gain, gain)
    again, kept = run(first.folder, source=eeg)
    assert kept.head == "an imported head"
    np.testing.assert_array_equal(again.biomarkers.alpha, first.biomarkers.alpha)


def test_an_roi_outside_this_heads_sources_is_refused(run):
    with pytest.raises(InputError, match="outside the brain's grey matter"):
        run(head="long", mni_mm=(0, -20, 70))
