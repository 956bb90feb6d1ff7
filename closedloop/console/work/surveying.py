"""The study view's work: reading a study's sessions, and writing its report."""

import math
from pathlib import Path

from closedloop.console import settings
from closedloop.console.study.roster import Outcome, Visit, read_visits
from closedloop.console.work.link import Link
from closedloop.errors import InputError
from closedloop.protocol.base import load
from closedloop.protocol.schema import Protocol
from closedloop.reports.session.learning import FeedbackResult, trial_blocks
from closedloop.reports.study.page import study
from closedloop.store.reader import Session


def survey_study(link: Link, folder: Path) -> tuple[list[Visit], list[str]]:
    return read_visits(folder)


def read_outcomes(link: Link, folders: list[Path], name: str, opened: str | None) -> list[Outcome]:
    """Return each session's outcome. That of a blinded one needs its key's id as `opened`.

    Whoever learns is probably in the real group, so an operator who saw that would not be blind.
    """
    protocol, outcomes = load(Protocol, name), []
    for folder in folders:
        try:
            outcomes.append(_outcome(Session(folder), protocol, opened))
        except (InputError, OSError) as error:
            outcomes.append(Outcome(math.nan, math.nan, math.nan, [str(error)]))
    return outcomes


def report_study(link: Link, folders: list[Path], out: Path, key: str | None) -> list[str]:
    return study(folders, out, key)["findings"]


def _outcome(session: Session, protocol: Protocol, opened: str | None) -> Outcome:
    differences = settings.differences(session.files.read_protocol(), protocol)
    if session.summary.get("key_id") not in (None, opened) or not trial_blocks(session):
        return Outcome(math.nan, math.nan, math.nan, differences)
    result = FeedbackResult.of(session)
    return Outcome(result.mean_z, result.on_target_share, result.held_share, differences)
