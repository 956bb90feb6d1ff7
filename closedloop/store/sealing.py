"""What a session whose stimulation is blinded may show of itself. The whole goes to `sealed/`.

These are lists of what is allowed, so that whatever is added to a session later is sealed too.
"""

from typing import cast

from closedloop.protocol.schema import Protocol
from closedloop.store.summary import StepSummary, Summary

SEALED = "sealed"
# The kinds of event that are told during stimulation. The operator must know of faults.
_TOLD = frozenset(
    {"state", "marker", "operator", "fault", "refused", "answer", "calibrated", "forecast", "band"}
    | {"gap", "stall", "clock", "source", "calibration"}
)
_TOLD_WITHOUT_A_LABEL = ("cue", "trial")
_OF_A_STEP = ("kind", "number", "repeat", "onset_s", "duration_s", "paused_s", "skipped")


def told_value(kind: str, value: str) -> str | None:
    """Return what may be told of an event during sealed stimulation, or None for nothing."""
    return value if kind in _TOLD else SEALED if kind in _TOLD_WITHOUT_A_LABEL else None


def told_summary(summary: Summary, protocol: Protocol) -> Summary:
    def told(step: StepSummary) -> StepSummary:
        if protocol.blocks[step["number"] - 1].kind != "stimulation":
            return step
        kept = {key: value for key, value in step.items() if key in _OF_A_STEP}
        return cast(StepSummary, kept | {"condition": SEALED})

    # Even the time that a chunk takes tells whether AC-REG had anything to remove.
    blank = {"compute_ms": {}, "busy_ms": {}, "maps": {}, "shuffled_by": SEALED}
    return cast(Summary, {**summary, **blank, "blocks": list(map(told, summary["blocks"]))})
