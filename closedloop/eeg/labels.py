"""Channel labels as amplifiers spell them, and what they mean."""

import re
from collections.abc import Sequence
from functools import cache

from closedloop.eeg.electrodes.montages import builtin_montage, standard_positions

_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(
    r"^(eeg[\s_:.-]*)|([\s_:-]+(ref\d?|le|ar|avg|av|car|cms|[am][12]|a1a2|m1m2|c?p?z|cz|fcz|vref))$"
)
_KINDS = (
    ("eog", r"eog|^[hv]eo[lrud]?$|^(so|io|lo)[12]$|^(loc|roc)$"),
    ("emg", r"emg|^chin"),
    ("ecg", r"e[ck]g"),
    ("trigger", r"^(status|trig|trg|sti(m|\b|\d)|(hardware)?marker|event|mkidx)"),
    (
        "misc",
        r"acc|gyr|^[xyz]_?dir|count|packet|sample|time|batt|valid|^aux|aux$|^bip|^exg|^erg|gsr|eda"
        r"|resp|temp|pleth|ppg|photo|tacs|^misc|imped",
    ),
)


def bare(label: str) -> str:
    """Return a label in lower case and undecorated: `EEG Fp1-REF`, `Fp1.` and `FP1` give `fp1`."""
    plain = label.casefold().strip(" .")
    return _DECORATION.sub("", plain).strip(" .") or plain


@cache
def _standard_spellings() -> dict[str, str]:
    return {name.casefold(): name for name in standard_positions()}


def standard_label(label: str) -> str | None:
    """Return the label's 10-05 spelling, or None if it names no standard site."""
    return _standard_spellings().get(_RENAMED.get(bare(label), bare(label)))


def same_channel(label: str) -> str:
    """Return a key under which all spellings of one label are equal."""
    return standard_label(label) or bare(label)


def kind_from_label(label: str) -> str | None:
    """Return the kind that a label implies, such as "eog", or None if it may be EEG."""
    if standard_label(label):
        return None
    return next((kind for kind, pattern in _KINDS if re.search(pattern, bare(label))), None)


def numbered_cap(labels: Sequence[str]) -> str | None:
    """Return MNE's name for a cap whose labels are serial numbers, if they leave no doubt."""
    present = {bare(label) for label in labels}

    def has(letters: str, count: int) -> bool:
        wanted = {f"{letter}{number + 1}" for letter in letters for number in range(count)}
        return len(wanted & present) >= 0.9 * len(wanted)

    for letters in ("abcdefgh", "abcde", "abcd", "ab", "a"):
        if has(letters, 32):
            further = f"{chr(ord(letters[-1]) + 1)}32" in present
            return None if further else f"biosemi{32 * len(letters)}"
    if has("e", 256):
        return "GSN-HydroCel-257"
    return "GSN-HydroCel-129" if has("e", 128) and "e130" not in present else None


def cap_labels(cap: str, labels: Sequence[str]) -> dict[str, str]:
    """Return a mapping from bare labels to the cap's own.

    BioSemi's A1…B32 stand for 10-20 sites, in order.
    """
    names = list(builtin_montage(cap).electrodes)
    own = {bare(name): name for name in names}
    present = {bare(label) for label in labels}
    # Without A3, A1 and A2 are the ear lobes.
    if cap in ("biosemi32", "biosemi64") and "a3" in present:
        sockets = [f"{'ab'[number // 32]}{number % 32 + 1}" for number in range(len(names))]
        return dict(zip(sockets, names, strict=True)) | own
    if not present & own.keys() and (numbers := _serial_numbers(labels)):
        # A geodesic net lists its reference last, and rarely streams it.
        unstreamed = cap.startswith("GSN") and len(numbers) == len(names) - 1
        if len(numbers) == len(names) or unstreamed:
            return dict(zip(numbers, names, strict=False))
    return own


def _serial_numbers(labels: Sequence[str]) -> list[str]:
    """Return the bare labels that only count the channels, if they do so without a hole."""
    found = (re.fullmatch(r"(?:ch|chan|channel)?[\s_.-]*(\d+)", bare(label)) for label in labels)
    numbered = {int(match[1]): match[0] for match in found if match}
    whole = numbered and max(numbered) - min(numbered) == len(numbered) - 1 and min(numbered) <= 1
    return [numbered[number] for number in sorted(numbered)] if whole else []
