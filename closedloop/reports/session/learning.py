"""What the trained biomarker did during feedback, in SD of its calibration and signed by the aim.

It is always the participant's own biomarker, whatever they were shown, so it gives no group away.
"""

import math
from dataclasses import dataclass
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd

from closedloop.arrays import Array
from closedloop.reports.session.changes import parts
from closedloop.store.reader import Session
from closedloop.store.summary import StepSummary

Share = Literal["on_target_share", "rewarded_share", "held_share"]

CURVE_POINTS = 8
# Fewer rows than this say nothing of a trend.
_FEWEST_ROWS = 4 * CURVE_POINTS


def trial_blocks(session: Session) -> list[StepSummary]:
    """Return each step with feedback, and the results of that even where it stimulated too."""
    found = []
    for step in session.summary["blocks"]:
        if "feedback" in step:
            timing = {
                key: value for key, value in step.items() if key not in ("parts", "biomarker")
            }
            found.append(cast(StepSummary, timing | dict(step["feedback"])))
        elif step["kind"] == "feedback":
            found.append(step)
    return [each for each in found if active_s(each) > 0]


def active_s(block: StepSummary) -> float:
    return float(block["duration_s"] - block.get("paused_s", 0))


def _paused(session: Session) -> Array:
    """Return whether the session was paused, for each row of biomarkers."""
    states = session.events[session.events.kind == "state"]
    entered = states.onset.searchsorted(session.biomarkers.onset, "right")
    return np.asarray(np.append(False, states.value == "paused")[entered])


def regulation(session: Session) -> Any:
    """Return `trained_s`, `z`, `condition` and `transfer` for each unheld chunk of feedback.

    After a change of the biomarker, z is against the calibration as the new one reads it.
    """
    values, tables, trained_s = session.biomarkers, [], 0.0
    paused = _paused(session)
    usable = session.quality.hold.reindex(values.index).isna().to_numpy() & ~paused
    lost_s = np.append(0, np.cumsum(np.diff(values.onset, prepend=0) * paused))
    for block in trial_blocks(session):
        sign = 1 if block["direction"] == "up" else -1
        began_s = block["onset_s"] - lost_s[values.onset.searchsorted(block["onset_s"])]
        labels = {"condition": block["condition"], "transfer": block["transfer"]}
        for start_s, stop_s, part in parts(block):
            rows = slice(*values.onset.searchsorted([start_s, stop_s]))
            own = values.iloc[rows][usable[rows]]
            shift = own[block["biomarker"]] - part["baseline_mean"]
            columns = {
                "trained_s": trained_s + own.onset - lost_s[own.index] - began_s,
                "z": sign * shift / (part["baseline_sd"] or math.nan),
            }
            tables.append(pd.DataFrame(columns | labels))
        trained_s += active_s(block)
    nothing = pd.DataFrame(columns=["trained_s", "z", "condition", "transfer"], dtype=float)
    return pd.concat(tables).dropna() if tables else nothing


def curve(rows: Any, total_s: float) -> Array:
    """Return the mean z in each eighth of the training time, or NaN where there is none."""
    parts = np.minimum(rows.trained_s * CURVE_POINTS // total_s, CURVE_POINTS - 1).astype(int)
    return np.asarray(rows.z.groupby(parts).mean().reindex(range(CURVE_POINTS)), float)


def trend(trained_s: Array, z: Array) -> float:
    """Return the change from the first moment to the last, by a straight line."""
    if len(z) < _FEWEST_ROWS:
        return math.nan
    return float(np.polyfit(trained_s, z, 1)[0] * np.ptp(trained_s))


@dataclass(frozen=True)
class FeedbackResult:
    """One session's feedback, in a few numbers. Transfer trials count only in `transfer_z`."""

    session: Session
    rows: Any
    total_s: float
    mean_z: float
    transfer_z: float
    change_z: float
    on_target_share: float
    held_share: float

    @classmethod
    def of(cls, session: Session) -> "FeedbackResult":
        every, blocks = regulation(session), trial_blocks(session)
        transfer = every.transfer.astype(bool)
        rows, fed_back = every[~transfer], [each for each in blocks if not each["transfer"]]
        return cls(
            session,
            rows,
            sum(map(active_s, blocks)),
            float(rows.z.mean()),
            float(every.z[transfer].mean()),
            trend(rows.trained_s.to_numpy(), rows.z.to_numpy()),
            mean_share(fed_back, "on_target_share"),
            mean_share(blocks, "held_share"),
        )


def mean_share(blocks: list[StepSummary], key: Share) -> float:
    total_s = sum(map(active_s, blocks))
    weighted = sum(each.get(key, math.nan) * active_s(each) for each in blocks)
    return float(weighted / total_s) if total_s else math.nan


def by_condition(session: Session) -> list[dict[str, object]]:
    """Return a summary of each block's conditions, in the order of the protocol."""
    groups: dict[tuple[int, str], list[StepSummary]] = {}
    for block in trial_blocks(session):
        groups.setdefault((block["number"], block["condition"]), []).append(block)
    shares = get_args(Share)
    return [
        {**trials[0], "trials": len(trials)} | {key: mean_share(trials, key) for key in shares}
        for _, trials in sorted(groups.items())
    ]
