"""`export`: a session as EEG-BIDS or as FIF. Nothing sealed goes along."""

import json
import re
import shutil
import unicodedata
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import mne
import numpy as np

from closedloop import __version__
from closedloop.calibration.calibration import calibration_of
from closedloop.errors import InputError, missing_extra
from closedloop.progress import step, tell
from closedloop.reports.session.findings import has_samples
from closedloop.store.brainvision import UNCALIBRATED, BrainVision
from closedloop.store.folder import SessionFolder, TableName
from closedloop.store.reader import Session
from closedloop.store.tsv import guarded
from closedloop.whole_files import naming_open_files

# These come several times a second, and have tables of their own.
_TOO_FREQUENT = ("hold", "reward", "pause", "wave")
_PIECE = 100_000  # samples
_TABLES: tuple[TableName, ...] = (
    "biomarkers",
    "quality",
    "stimulation",
    "feedback",
    "flips",
    "ratings",
    "trials",
)


def export(
    folder: str | Path,
    *,
    bids: str | Path | None = None,
    subject: str | None = None,
    session: str | None = None,
    task: str = "closedloop",
    fif: str | Path | None = None,
) -> list[Path]:
    """Export a session to EEG-BIDS, to FIF or to both, and return the EEG files' paths.

    Args:
        folder: The session's folder.
        bids: The root of a BIDS dataset, new or not.
        subject: The BIDS subject, such as "01". It goes with `bids`.
        session: The BIDS session, if the subject has several.
        task: The BIDS task.
        fif: A folder for the recorded and the cleaned EEG as FIF files. The waveforms of any
            ROIs are written beside them, as rois_raw.fif.
    """
    opened = Session(folder)
    if not (bids or fif) or bool(bids) != bool(subject):
        raise InputError("Say where to export: --bids ROOT with --subject, or --fif FOLDER.")
    if not has_samples(opened):
        raise InputError(f"{folder} holds no sample, so there is nothing to export.")
    written = []
    try:
        with step("Exporting"), mne.use_log_level("error"), naming_open_files():
            if bids and subject:
                written += _to_bids(opened, Path(bids), subject, session, task)
            if fif:
                written += _to_fif(opened, Path(fif))
    except OSError as error:
        raise InputError(f"The export can't be written ({error}). Choose another folder.") from None
    return written


def _annotated(session: Session, raw: Any, repaired: bool) -> Any:
    """Return a copy with events, mains frequency, date, and any bad channels still in it."""
    raw, events = raw.copy(), session.events[~session.events.kind.isin(_TOO_FREQUENT)]
    raw.set_meas_date(datetime.fromisoformat(session.summary["started"]).astimezone(UTC))
    if calibration := calibration_of(SessionFolder(session.folder)):
        kinds = session.summary["channels"]
        labels = [label for label in kinds if kinds[label] == "eeg"]
        as_recorded = dict(zip(session.summary["eeg_channels"], labels, strict=False))
        bad = [as_recorded[name] for name in calibration.bad if name in as_recorded]
        bad += [label for label in kinds if kinds[label] == "excluded"]
        raw.info["line_freq"] = calibration.line_hz
        raw.info["bads"] = [] if repaired else [label for label in bad if label in raw.ch_names]
    texts = events.value.fillna("")
    names = texts.where(events.kind == "marker", events.kind + ": " + texts)
    onsets = events.onset.clip(0, raw.times[-1])
    durations = np.minimum(events.duration.fillna(0), raw.times[-1] - onsets)
    return raw.set_annotations(mne.Annotations(onsets, durations, names.to_list()))


def _annotated_rois(session: Session) -> Any:
    """Return the ROIs' waveforms with the events, or None if the session has no sample of them."""
    files = session.files
    if not (files.samples("rois").exists() and files.samples("rois").stat().st_size):
        return None
    rois = _annotated(session, session.rois, repaired=True)
    calibrated = session.events.onset[session.events.kind == "calibrated"]
    if zero_s := min([*calibrated, rois.duration]):
        rois.annotations.append(0, zero_s, UNCALIBRATED)
    return rois


def _write_moments(rois: Any, header: Path) -> None:
    """MNE's own export would drop the unit, since it is no voltage."""
    rate_hz = rois.info["sfreq"]
    file = BrainVision(header, rois.ch_names, ["nAm"] * len(rois.ch_names), rate_hz)
    with file.data, file.markers:
        for note in rois.annotations:
            file.mark(round(note["onset"] * rate_hz), note["description"], note["duration"])
        for start in range(0, rois.n_times, _PIECE):
            file.append(rois.get_data(start=start, stop=min(start + _PIECE, rois.n_times)).T)
            file.flush()


def _for_tables(raw: Any) -> Any:
    """Guard labels and markers as in our own tables. MNE-BIDS doesn't quote, so a quote is too."""

    def as_text(text: str) -> str:
        return f"'{text}" if text.startswith('"') else guarded(text)

    notes = raw.annotations
    texts = [as_text(text) for text in notes.description]
    raw.set_annotations(mne.Annotations(notes.onset, notes.duration, texts))
    return raw.rename_channels(as_text)


def _with_ascii_labels(raw: Any) -> Any:
    """FIF takes no other labels. The file's description keeps those that are changed."""
    renamed: dict[str, str] = {}
    for label in (label for label in raw.ch_names if not label.isascii()):
        letters = unicodedata.normalize("NFKD", label)
        bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
        plain = bare.encode("ascii", "backslashreplace").decode()
        while plain in (*raw.ch_names, *renamed.values()):
            plain += "_"
        renamed[label] = plain
        tell(f"FIF allows only ASCII labels, so '{label}' is exported as '{plain}'.")
    if renamed:
        raw.info["description"] = f"Labels as recorded and as exported: {json.dumps(renamed)}"
    return raw.rename_channels(renamed)


def _to_bids(
    opened: Session, root: Path, subject: str, session: str | None, task: str
) -> list[Path]:
    if not (find_spec("mne_bids") and find_spec("pybv")):
        raise missing_extra("--bids", "export")
    import mne_bids

    subject, session = subject.removeprefix("sub-"), session and session.removeprefix("ses-")
    for flag, label in (("subject", subject), ("session", session), ("task", task)):
        if label is not None and not re.fullmatch("[A-Za-z0-9]+", label):
            raise InputError(f"--{flag} is '{label}', but BIDS allows only letters and digits.")
    path = mne_bids.BIDSPath(subject, session, task, root=root, datatype="eeg", suffix="eeg")
    if (path.directory / f"{path.basename}.vhdr").exists():
        raise InputError(f"{root} already holds {path.basename}. Give another --session or --task.")
    raw = _for_tables(_annotated(opened, opened.amplifier, repaired=False))
    written = mne_bids.write_raw_bids(raw, path, format="BrainVision", allow_preload=True)
    # MNE-BIDS takes the maker of the file format for that of the amplifier.
    mne_bids.update_sidecar_json(written.copy().update(extension=".json"), {"Manufacturer": "n/a"})

    derived = root / "derivatives" / "closedloop"
    beside = derived / written.directory.relative_to(root)
    beside.mkdir(parents=True, exist_ok=True)
    stem = path.basename.removesuffix("_eeg")
    for name in _TABLES:
        if (table := SessionFolder(opened.folder).table(name)).exists():
            shutil.copyfile(table, beside / f"{stem}_{name}.tsv")
    clean = _annotated(opened, opened.clean, repaired=True)
    clean.export(beside / f"{stem}_desc-clean_eeg.vhdr", overwrite=True)
    if (rois := _annotated_rois(opened)) is not None:
        _write_moments(rois, beside / f"{stem}_desc-rois_eeg.vhdr")
    description = json.loads((root / "dataset_description.json").read_text("utf-8-sig"))
    about = {"Name": "closedloop", "BIDSVersion": description["BIDSVersion"]}
    about |= {"DatasetType": "derivative"}
    about |= {"GeneratedBy": [{"Name": "closedloop", "Version": __version__}]}
    (derived / "dataset_description.json").write_text(json.dumps(about, indent=2), "utf-8")
    return [written.fpath]


def _to_fif(session: Session, folder: Path) -> list[Path]:
    paths = [folder / "recorded_raw.fif", folder / "clean_raw.fif"]
    of_rois = folder / "rois_raw.fif"
    if any(path.exists() for path in (*paths, of_rois)):
        raise InputError(f"{folder} already holds an export. Choose another folder for --fif.")
    folder.mkdir(parents=True, exist_ok=True)
    _with_ascii_labels(_annotated(session, session.amplifier, repaired=False)).save(paths[0])
    _with_ascii_labels(_annotated(session, session.clean, repaired=True)).save(paths[1])
    if (rois := _annotated_rois(session)) is not None:
        _with_ascii_labels(rois).save(of_rois)
        tell(f"The ROIs' waveforms are in {of_rois}, in nAm.")
    return paths
