"""How often a block will reward, found by running its whole rule over the calibration."""

import math
from collections import Counter
from dataclasses import dataclass

from closedloop.calibration.loop_filters import LoopFilters
from closedloop.calibration.readouts import course_step
from closedloop.feedback.provisos import Provisos
from closedloop.feedback.reward import Reward
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import feedback_in
from closedloop.protocol.tables.feedback import FeedbackBlock

# A rate is far from another if it is under half of it, or if they differ by this much.
_FAR = 0.25
_WORTH_NAMING = 0.03


@dataclass(frozen=True)
class RewardForecast:
    """The share of the time for which one rule would have rewarded the calibration's EEG."""

    share: float
    asked_share: float | None  # None where the threshold is not set by a rate
    causes: dict[str, float]  # for what share of the time each stood in a reward's way

    def __str__(self) -> str:
        text = f"a reward {self.share:.0%} of the time"
        if self.asked_share and is_far(self.share, self.asked_share):
            text += f", FAR from the {self.asked_share:.0%} that success_percent asks for"
        elif not 0.1 < self.share < 0.9 and not self.asked_share:
            text += ", which leaves little to learn from"
        causes = sorted(self.causes.items(), key=lambda each: -each[1])
        named = [f"{cause} {share:.0%}" for cause, share in causes if share > _WORTH_NAMING]
        return f"{text} (time lost to {', '.join(named)})" if named else text


def is_far(share: float, expected_share: float) -> bool:
    return share < expected_share / 2 or abs(share - expected_share) > _FAR


def forecast_rewards(
    protocol: Protocol, filters: LoopFilters, rate_hz: float
) -> dict[tuple[int, str], RewardForecast]:
    """Return a forecast for each block that shows feedback, by its number and its condition."""
    found, by_rule = {}, {}
    for number, block in enumerate(map(feedback_in, protocol.blocks), 1):
        for label, variant in block.variants().items() if block else ():
            rule = variant.model_dump_json(exclude={"duration_s", "instruction", "display"})
            if not variant.transfer:
                if rule not in by_rule:
                    name = protocol.biomarker_of(variant) or ""
                    by_rule[rule] = _rehearse(variant, name, filters, rate_hz)
                found[number, label] = by_rule[rule]
    return found


def describe_rewards(forecasts: dict[tuple[int, str], RewardForecast]) -> list[str]:
    """Return the forecasts as sentences, with one for all the blocks whose forecasts read alike."""
    places: dict[str, list[str]] = {}
    for (number, label), forecast in forecasts.items():
        places.setdefault(str(forecast), []).append(f"{number}" + f" ({label})" * bool(label))
    return [
        f"on the calibration's EEG, block {' and '.join(where)} would give {what}"
        for what, where in places.items()
    ]


def _rehearse(
    block: FeedbackBlock, name: str, filters: LoopFilters, rate_hz: float
) -> RewardForecast:
    readouts, step_s = filters.readouts, course_step(rate_hz) / rate_hz
    reward, provisos = Reward(block, readouts.baselines[name]), Provisos(block, readouts, rate_hz)
    names = [name, *block.further_names]
    courses = (readouts.courses[each].tolist() for each in names)
    lost: Counter[str] = Counter()
    steps = rewarded = 0
    for held, *moment in zip(filters.resting_holds.tolist(), *courses, strict=True):
        if not math.isfinite(moment[0]):
            continue
        inhibit = provisos.update(dict(zip(names, moment, strict=True)), held, step_s)
        reward.update(moment[0], held or bool(inhibit), step_s, provisos.met)
        steps += 1
        rewarded += reward.rewarded
        if held or inhibit:
            lost["artifacts" if held else f"the inhibit '{inhibit}'"] += 1
        elif reward.on_target and not reward.rewarded:
            lost["dwell_s" if provisos.met else "the further bands"] += 1
    asked = block.success_percent / 100 if block.threshold_key == "success_percent" else None
    steps = max(steps, 1)
    return RewardForecast(rewarded / steps, asked, {key: n / steps for key, n in lost.items()})
