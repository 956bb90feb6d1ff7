"""`report`: a session's report.html."""

from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop.calibration.calibration import calibration_of
from closedloop.calibration.inverses import Resolution, RoiInverses
from closedloop.calibration.loop_filters import resting_sources
from closedloop.eeg.derivations import derivations_of
from closedloop.errors import InputError, listing
from closedloop.feedback.allocation import read_key
from closedloop.maps.files import SourceVoxels
from closedloop.maps.source_map import label
from closedloop.progress import step
from closedloop.protocol.describe import describe
from closedloop.protocol.schema import Protocol
from closedloop.reports.conditions import figures as condition_figures
from closedloop.reports.conditions.analysis import analyse
from closedloop.reports.html import percent, render, signed
from closedloop.reports.session import loop_figures, signal_figures, source_figures
from closedloop.reports.session.changes import history, map_parts
from closedloop.reports.session.dose import condition_runs, is_open
from closedloop.reports.session.drift import drift_figure, electrode_drifts
from closedloop.reports.session.field import field_figure, session_field
from closedloop.reports.session.findings import caveats, findings, has_samples
from closedloop.reports.session.following import artifact_following
from closedloop.reports.session.learning import FeedbackResult, by_condition
from closedloop.reports.session.learning_figures import session_curve
from closedloop.reports.session.locking import lockings
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.section import methods
from closedloop.reports.session.readouts import patterns_figure
from closedloop.reports.session.roi_erd import erd_figure, roi_erds
from closedloop.reports.study.cred_nf import LEFT_TO_THE_AUTHORS, checklist
from closedloop.reports.style import as_png, style
from closedloop.store.folder import SessionFolder
from closedloop.store.reader import Session, UnsealedSession, read_table
from closedloop.whole_files import naming_open_files

_NOTABLE = [
    "fault",
    "gap",
    "stall",
    "clock",
    "source",
    "channel",
    "operator",
    "baseline",
    "rate",
    "change",
    "refused",
]
_MOST_EVENTS = 60
_SHORTEST_SPECTRUM_S = 1.0


def report(folder: str | Path, key: str | Path | None = None) -> Path:
    """Write the report of a session, finished or not, and return the path of that report.html.

    Args:
        folder: The session's folder.
        key: The key of a study with blinded stimulation, once `closedloop unblind` has opened it.
            The report then tells all, and is written in the session's `sealed` folder.
    """
    session = open_session(folder, key)
    write_report(session)
    return session.files.report_file


def open_session(folder: str | Path, key: str | Path | None) -> Session:
    """Return the session, with what is sealed in it if its own key is given and has been opened."""
    session = Session(folder)
    if key is None:
        return session
    if not session.files.sealed_summary_file.exists():
        raise InputError(f"{folder} has no blinded stimulation, so --key has no effect. Omit it.")
    opened = read_key(Path(key))
    if session.summary.get("key_id") != opened.id:
        raise InputError(f"{folder} was not allocated by this key. Give its own, or omit --key.")
    if not opened.opened:
        raise InputError(
            f"The key is still sealed. When the study is over: closedloop unblind {key}"
        )
    return UnsealedSession(folder)


@naming_open_files()
def write_report(session: Session) -> list[str]:
    """Write a session's report, and return its opening sentences."""
    files = session.files
    protocol = files.read_protocol()
    shown = is_open(session, protocol)
    if not shown and "key_id" not in session.summary:  # a rehearsal has nothing to hide
        write_report(UnsealedSession(session.folder))
    telling = shown and has_samples(session)
    calibration = calibration_of(files)
    band_hz = protocol.signal.band_hz
    figures: dict[str, Any] = {}
    # With another core busy, BLAS's threads wait for each other ten times as long as they work.
    with step("Writing the report", total=4) as advance, style(), threadpool_limits(1):
        locks = lockings(session, protocol) if telling else []
        if telling:
            states = _states(session)
            spans = {
                state: (a, b)
                for state, a, b in sorted(states, key=lambda s: s[2] - s[1])
                if b - a >= _SHORTEST_SPECTRUM_S
            }
            spans = dict(sorted(spans.items(), key=lambda item: item[1]))
            figures["spectra"] = signal_figures.spectra(session, spans, band_hz) if spans else None
            figures["course"] = loop_figures.time_course(session, protocol, states)
        drifts = electrode_drifts(session) if telling else None
        figures["drift"] = drift_figure(drifts) if drifts else None
        advance()
        removed = calibration.removed(protocol.cleaning.bss_reg) if calibration else []
        if calibration:
            figures["patterns"] = patterns_figure(session, protocol, calibration)
            figures["channels"] = signal_figures.channel_levels(calibration, band_hz)
            figures["components"] = (
                signal_figures.components(calibration, removed, band_hz) if removed else None
            )
        advance()
        figures["rois"] = loop_figures.rois(protocol) if protocol.rois else None
        figures |= {f"lock{lock.run.key}": loop_figures.phase_histograms(lock) for lock in locks}
        if analysis := analyse(session, protocol) if telling else None:
            analysis.save(files)
            figures |= condition_figures.draw(analysis)
        advance()
        sources = resting_sources(calibration, protocol) if calibration else None
        resolutions = _resolutions(sources, figures) if sources else []
        maps = _maps(session, protocol, figures) if shown else {}
        erds = roi_erds(session, protocol) if telling else []
        figures["erd"] = erd_figure(erds) if erds else None
        field, field_caption = session_field(session, protocol) if shown else None, ""
        if field:
            figures["field"], field_caption = field_figure(field, protocol)
        training = FeedbackResult.of(session)
        following = (
            artifact_following(session, protocol, calibration) if telling and calibration else []
        )
        figures["learning"] = session_curve(training)
        images = {name: as_png(figure) for name, figure in figures.items() if figure}

    tests = analysis.findings if analysis else []
    tests = [*filter(None, (each.warning for each in following)), *tests]
    opening = findings(session, protocol, calibration, locks, field, drifts, tests)
    notable = session.events[session.events.kind.isin(_NOTABLE)]
    reference = derivations_of(session.summary).reference  # which the protocol may leave to the cap
    referred = protocol.signal.model_copy(update={"reference": reference})
    page = render(
        "report",
        name=session.folder.resolve().name,
        summary=session.summary,
        findings=opening,
        caveats=caveats(session, protocol, calibration, sources, field),
        field=field,
        field_caption=field_caption,
        resolutions=resolutions,
        maps=maps,
        erds=erds,
        plan=describe(protocol.model_copy(update={"signal": referred})),
        protocol=protocol,
        calibration=calibration,
        removed=removed,
        images=images,
        conditions=by_condition(session),
        following=following,
        checklist=checklist(protocol, [session.summary], _checklist_results(training)),
        unanswered=LEFT_TO_THE_AUTHORS,
        holds=_holds(session),
        events=list(notable.head(_MOST_EVENTS).itertuples()),
        more_events=max(0, len(notable) - _MOST_EVENTS),
        markers=int((session.events.kind == "marker").sum()),
        stimulation=condition_runs(session, protocol),
        locks={lock.run.key: lock for lock in locks},
        analysis=analysis,
        ratings=list(session.ratings.itertuples()),
        methods=methods(Conduct(session, protocol, calibration), resolutions, field),
        outcomes=session.stimulation.outcome.value_counts().to_dict(),
    )
    files.report_file.write_text(page, encoding="utf-8")
    return opening


def _states(session: Session) -> list[tuple[str, float, float]]:
    """Return the name, start and stop of each state that took any time."""
    entered = session.events[session.events.kind == "state"]
    end_s = min(session.raw.n_times, session.clean.n_times) / session.summary["rate_hz"]
    spans = zip(entered.value, entered.onset, [*entered.onset[1:], end_s], strict=False)
    return [
        (state, start, min(stop, end_s)) for state, start, stop in spans if min(stop, end_s) > start
    ]


def _resolutions(sources: RoiInverses, figures: dict[str, Any]) -> list[Resolution]:
    found, volume = (
        [sources.resolution(*each) for each in sources.in_use()],
        SourceVoxels(sources.leadfield.points),
    )
    for number, each in enumerate(found[: loop_figures.MOST_SHOWN]):
        figures[f"resolution{number}"] = source_figures.resolution(each, volume)
    return found


def _maps(session: Session, protocol: Protocol, figures: dict[str, Any]) -> dict[str, str]:
    """Return each map's caption. Their files tell, so this works after a crash too."""
    captions, stages = {}, history(session, protocol)
    for name in () if session.summary.get("only_calibration") else protocol.maps:
        begun = map_parts(stages, name)
        for number, (since_s, then) in enumerate(begun, 1):
            stem = label(name, number)
            captions[stem] = _map(session, then, name, stem, figures)
            if len(begun) > 1:
                until = f"{begun[number][0]:.1f} s" if number < len(begun) else "the end"
                captions[stem] += f" It is of the settings from {since_s:.1f} s to {until} alone."
    return captions


def _map(
    session: Session, protocol: Protocol, name: str, stem: str, figures: dict[str, Any]
) -> str:
    made = session.summary["maps"]
    if error := made.get(stem, made.get(name, {})).get("error"):
        return f"It could not be finished ({error}). Replay the session for it."
    folder = SessionFolder(session.folder).maps_folder
    settings = protocol.maps[name]
    path = folder / f"{stem}-trials.tsv"
    rejected = read_table(path, {"rejected": str}).rejected if path.exists() else []
    kept = sum(not isinstance(why, str) for why in rejected)
    count = f"{kept} of {len(rejected)} epochs were kept."
    if kept:
        figures[f"map {stem}"], shown = source_figures.source_map(folder, stem, settings, protocol)
        return f"{shown} {count}"
    if not len(rejected) and settings.markers:
        seen = listing(session.events.value[session.events.kind == "marker"].dropna().unique())
        return f"None of its markers came after calibration (seen: {seen or 'none'})."
    return count


def _checklist_results(training: FeedbackResult) -> dict[str, str]:
    return {
        "3e": f"Feedback was held {percent(training.held_share)} of the time.",
        "5a": f"On target {percent(training.on_target_share)} of the time; "
        f"{signed(training.mean_z)} SD from calibration; {signed(training.change_z)} SD from "
        "start to end.",
        "5b": "Within the session, above. `closedloop study` adds 5c and the curves between them.",
    }


def _holds(session: Session) -> dict[str, float]:
    quality = session.quality
    return dict(quality.hold.value_counts() / max(len(quality), 1))
