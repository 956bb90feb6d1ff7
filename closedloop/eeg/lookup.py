"""Finding the channel that a protocol names."""

from collections.abc import Sequence

from closedloop.eeg.labels import same_channel, site_against_an_ear
from closedloop.errors import InputError, suggest


def look_up_channel(label: str, names: Sequence[str], aliases: Sequence[str] = ()) -> int | None:
    """Return the column of `label` among `names` or `aliases`, however it is spelt, or None."""
    for candidates in (aliases, names):
        if label in candidates:
            return candidates.index(label)
    for candidates in (names, aliases):
        keys = [same_channel(name) for name in candidates]
        if same_channel(label) in keys:
            return keys.index(same_channel(label))
    sites = [site_against_an_ear(name) for name in names]
    return sites.index(same_channel(label)) if sites.count(same_channel(label)) == 1 else None


def find_channel(label: str, names: Sequence[str], key: str, aliases: Sequence[str] = ()) -> int:
    """Return the same column, or raise an error that names the protocol's `key`."""
    if (column := look_up_channel(label, names, aliases)) is None:
        hint = suggest(label, names)
        raise InputError(f"{key}: the source has no such channel as '{label}'. {hint}")
    return column
