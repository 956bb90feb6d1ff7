"""The pads' field in plain words."""

from collections.abc import Sequence

from closedloop.errors import listing
from closedloop.field.strengths import Strength, Strengths
from closedloop.protocol.tables.stimulation import StimulationBlock

ESTIMATE = (
    "The field is a model's estimate, not a measurement, and never a safety limit. It differs "
    "between people, and with the conductivities assumed."
)
# A block's number, its settings, and the most current that it gives.
Dose = tuple[int, StimulationBlock, float]


def describe_field(strengths: Strengths, why_this_current: str) -> list[str]:
    lines = [
        f"Electric field for {current(strengths.current_ma_pp)}, {why_this_current}, as estimated "
        f"on {strengths.head}:"
    ]
    for name, each in strengths.rois.items():
        told = f"{_sizes(each)} {_direction(each)}" if each else "unknown: it has no grey matter."
        lines.append(f"  In '{name}': {told}")
    place = "{}, {}, {}".format(*strengths.grey_matter.max_mni_mm)
    return [
        *lines,
        f"  In all grey matter: {_sizes(strengths.grey_matter)[:-1]}, near MNI {place}.",
    ]


def describe_doses(doses: Sequence[Dose], stated_ma_pp: float) -> list[str]:
    """For the blocks that don't give the current that the field was stated for."""
    groups: dict[tuple[float, bool], list[str]] = {}
    for number, block, current_ma_pp in doses:
        groups.setdefault((round(current_ma_pp, 2), block.is_sham), []).append(str(number))
    return [
        f"In block {listing(numbers)} ({'sham, ' * sham}{most:g} mA peak to peak) the field "
        f"reaches {most / stated_ma_pp:.0%} of that{', but only for a moment' * sham}."
        for (most, sham), numbers in groups.items()
        if sham or most != round(stated_ma_pp, 2)
    ]


def current(ma_pp: float) -> str:
    return f"{ma_pp:.3g} mA peak to peak (±{ma_pp / 2:.3g} mA)"


def figures(v_per_m: float) -> str:
    """Two, which is more than the model is good for, and never with an exponent."""
    return f"{v_per_m:.2f}" if abs(v_per_m) >= 0.0995 else f"{v_per_m:.3f}"


def _sizes(each: Strength) -> str:
    mean = each.mean_peak_v_per_m
    return (
        f"{figures(mean)} V/m peak on average ({figures(2 * mean)} peak to peak), and at most "
        f"{figures(each.max_peak_v_per_m)} V/m peak."
    )


def _direction(each: Strength) -> str:
    outward = each.outward_peak_v_per_m
    return (
        f"At the current's positive peak, {figures(abs(outward))} V/m of it points "
        f"{'out of' if outward > 0 else 'into'} the head."
    )
