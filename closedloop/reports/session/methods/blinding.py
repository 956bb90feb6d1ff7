"""Whether a session was blind, by what it recorded and not by what its protocol intended."""

from closedloop.reports.session.methods.conduct import Conduct


def blinding(conduct: Conduct, hidden: str) -> str:
    """Return a sentence whose subject is `hidden`, such as "The allocation"."""
    summary = conduct.summary
    if "key_id" not in summary:
        return f"{hidden} was hidden as a rehearsal of blinding, with no sealed key."
    if opened := summary.get("key_opened"):
        return (
            f"{hidden} came from a key that was opened on {opened}, so the session was not blind."
        )
    return f"{hidden} came from a sealed key, and was hidden from the participant and the operator."
