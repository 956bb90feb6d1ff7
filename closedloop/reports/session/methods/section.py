"""The whole Methods section of a session, with the references that it cites."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from closedloop.calibration.inverses import Resolution
from closedloop.reports.session.field import SessionField
from closedloop.reports.session.methods.biomarkers import biomarkers
from closedloop.reports.session.methods.cleaning import cleaning
from closedloop.reports.session.methods.conduct import Conduct
from closedloop.reports.session.methods.feedback import feedback
from closedloop.reports.session.methods.literature import cited_in
from closedloop.reports.session.methods.phrases import series
from closedloop.reports.session.methods.procedure import departures, procedure
from closedloop.reports.session.methods.recording import recording
from closedloop.reports.session.methods.sources import sources
from closedloop.reports.session.methods.stimulation import stimulation


@dataclass(frozen=True)
class Methods:
    """Plain text for a paper. `advice` is for its author, on what only they can add."""

    paragraphs: list[str]
    references: list[str]
    advice: str


def methods(conduct: Conduct, resolutions: list[Resolution], field: SessionField | None) -> Methods:
    """Write what a session did. Of a blinded one it tells only what all groups have in common."""
    parts = (
        chain(recording(conduct), cleaning(conduct)),
        chain(sources(conduct, resolutions), biomarkers(conduct)),
        chain(procedure(conduct), feedback(conduct)),
        stimulation(conduct, field),
        departures(conduct),
    )
    paragraphs = list(filter(None, map(_paragraph, parts)))
    return Methods(paragraphs, cited_in(" ".join(paragraphs)), _advice(conduct))


def _paragraph(sentences: Iterable[str]) -> str:
    """Several biomarkers or conditions may each give the same sentence."""
    return " ".join(dict.fromkeys(sentences))


def _advice(conduct: Conduct) -> str:
    unknown = ["the participants", "the ethics approval", "the amplifier and the cap"]
    if conduct.stimulation:
        unknown.append("the stimulator's model")
    if conduct.gave_current and not conduct.protocol.pads:
        unknown.append("the stimulation electrodes")
    if conduct.applied and conduct.protocol.needs_sources and not conduct.applied.on_template:
        unknown.append("the kind of head model, which its own report gives")
    advice = (
        "This text describes this one session. Check it, and add what the software can't know: "
        f"{series(unknown)}."
    )
    if conduct.of_an_earlier_release:
        advice += (
            " An earlier release ran the session, so the workings of its estimators and of its "
            "AC-REG are left out."
        )
    return advice
