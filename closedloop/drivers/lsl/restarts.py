"""Whether a stream that comes back is still the one that a session began with."""

from closedloop.drivers.source import SourceChanged
from closedloop.eeg.stream import Header
from closedloop.eeg.units import microvolts_in
from closedloop.errors import listing


def columns_after_restart(before: Header, after: Header) -> list[int] | None:
    """Return the new column of each earlier channel, or None if all are where they were.

    It raises `SourceChanged` with the difference if matching labels can't make up for that.
    """
    old, new = ([label.casefold() for label in each.labels] for each in (before, after))
    differences = _of_channels(before, after, old, new)
    columns = list(range(len(old)))
    if not differences:
        columns = columns if old == new else [new.index(label) for label in old]
        differences = _of_units(before, [after.units[column] for column in columns])
    if abs(after.rate_hz - before.rate_hz) > 1e-6 * before.rate_hz:
        differences.insert(0, f"at a rate of {after.rate_hz:g} Hz instead of {before.rate_hz:g} Hz")
    if differences:
        raise SourceChanged(f"{before.name} came back {', and '.join(differences)}")
    return None if old == new else columns


def _of_channels(before: Header, after: Header, old: list[str], new: list[str]) -> list[str]:
    if old == new or (sorted(old) == sorted(new) and len(set(old)) == len(old)):
        return []
    gone = [label for label in before.labels if label.casefold() not in new]
    added = [label for label in after.labels if label.casefold() not in old]
    which = [
        f"{what} {listing(x, most=6)}" for what, x in (("without", gone), ("with", added)) if x
    ]
    detail = f" ({'; '.join(which)})" if which else ""
    if len(old) != len(new):
        return [f"with {len(new)} channels instead of {len(old)}{detail}"]
    return [f"with other labels{detail}" if which else "with repeated labels in another order"]


def _of_units(before: Header, units: list[str]) -> list[str]:
    for label, old, new in zip(before.labels, before.units, units, strict=True):
        if (microvolts_in(old) or old.casefold()) != (microvolts_in(new) or new.casefold()):
            return [f"with another unit ({new or 'none'} instead of {old or 'none'} for {label})"]
    return []
