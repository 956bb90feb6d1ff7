"""What the trained biomarker did during feedback, in SD of its calibration and signed by the aim.

It is always the participant's own biomarker, whatever they were shown, so it gives no group away.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from closedloop.analysis.session import Session
from closedloop.arrays import Array

CURVE_POINTS = 8
# Fewer rows than this say nothing of a trend.
_FEWEST_ROWS = 4 * CURVE_POINTS


def trial_blocks(session: Session) -> list[dict[str, Any]]:
    blocks = session.summary["blocks"]
    return [each for each in blocks if each["kind"] == "feedback" and each["duration_s"] > 0]


def regulation(session: Session) -> Any:
    """A row for each chunk of feedback with no hold: `trained_s`, `z`, `condition`, `transfer`."""
    values, parts, trained_s = session.biomarkers, [], 0.0
    usable = session.quality.hold.reindex(values.index).isna().to_numpy()
    for block in trial_blocks(session):
        span_s = [block["onset_s"], block["onset_s"] + block["duration_s"]]
        rows = slice(*values.onset.searchsorted(span_s))
        own, sign = values.iloc[rows][usable[rows]], 1 if block["direction"] == "up" else -1
        columns = {
            "trained_s": trained_s + own.onset - block["onset_s"],
            "z": sign
            * (own[block["biomarker"]] - block["baseline_mean"])
            / (block["baseline_sd"] or math.nan),
        }
        parts.append(pd.DataFrame(columns | {key: block[key] for key in ("condition", "transfer")}))
        trained_s += block["duration_s"]
    nothing = pd.DataFrame(columns=["trained_s", "z", "condition", "transfer"], dtype=float)
    return pd.concat(parts).dropna() if parts else nothing


def curve(rows: Any, total_s: float) -> Array:
    """The mean z in each of eight equal parts of the training time; NaN where there is none."""
    parts = np.minimum(rows.trained_s * CURVE_POINTS // total_s, CURVE_POINTS - 1).astype(int)
    return np.asarray(rows.z.groupby(parts).mean().reindex(range(CURVE_POINTS)), float)


def trend(trained_s: Array, z: Array) -> float:
    """The change from the first moment to the last, by a straight line."""
    if len(z) < _FEWEST_ROWS:
        return math.nan
    return float(np.polyfit(trained_s, z, 1)[0] * np.ptp(trained_s))


@dataclass(frozen=True)
class Training:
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
    def of(cls, session: Session) -> "Training":
        every, blocks = regulation(session), trial_blocks(session)
        transfer = every.transfer.astype(bool)
        rows, fed_back = every[~transfer], [each for each in blocks if not each["transfer"]]
        return cls(
            session,
            rows,
            sum(each["duration_s"] for each in blocks),
            float(rows.z.mean()),
            float(every.z[transfer].mean()),
            trend(rows.trained_s.to_numpy(), rows.z.to_numpy()),
            mean_share(fed_back, "on_target_share"),
            mean_share(blocks, "held_share"),
        )


def mean_share(blocks: list[dict[str, Any]], key: str) -> float:
    total_s = sum(each["duration_s"] for each in blocks)
    weighted = sum(each.get(key, math.nan) * each["duration_s"] for each in blocks)
    return float(weighted / total_s) if total_s else math.nan


def by_condition(session: Session) -> list[dict[str, Any]]:
    """A summary of each block's conditions, in the order of the protocol."""
    groups: dict[tuple[int, str], list[dict[str, Any]]] = {}
    for block in trial_blocks(session):
        groups.setdefault((block["number"], block["condition"]), []).append(block)
    shares = ("on_target_share", "rewarded_share", "held_share")
    return [
        trials[0] | {"trials": len(trials)} | {key: mean_share(trials, key) for key in shares}
        for _, trials in sorted(groups.items())
    ]
