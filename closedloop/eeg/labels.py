"""Channel labels as amplifiers spell them, and what they mean."""

import re
from collections.abc import Sequence
from functools import cache

from closedloop.eeg.electrodes import builtin_montage, standard_positions

_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_DECORATION = re.compile(
    r"^(eeg[\s_:.-]*)|([\s_:-]+(ref\d?|le|ar|avg|av|car|cms|[am][12]|a1a2|m1m2|c?p?z|cz|fcz|vref))$"
)
_KINDS = (
    ("eog", r"eog|^[hv]eo[lrud]?$|^(so|io|lo)[12]$|^(loc|roc)$"),
    ("emg", r"emg|^chin"),
    ("ecg", r"e[ck]g"),
    ("trigger", r"^(status|trig|trg|sti(m|\b|\d)|marker|event|mkidx)"),
    (
        "misc",
        r"acc|gyr|^[xyz]_?dir|count|packet|sample|time|batt|valid|^aux|aux$|^bip|^exg|^erg|gsr|eda"
        r"|resp|temp|pleth|ppg|photo|tacs|^misc|imped",
    ),
)


def bare(label: str) -> str:
    """`EEG Fp1-REF`, `Fp1.` and `FP1` are all `fp1`."""
    plain = label.casefold().strip(" .")
    return _DECORATION.sub("", plain).strip(" .") or plain


@cache
def _standard_spellings() -> dict[str, str]:
    return {name.casefold(): name for name in standard_positions()}


def standard_label(label: str) -> str | None:
    """The label's 10-05 spelling, if it has one."""
    return _standard_spellings().get(_RENAMED.get(bare(label), bare(label)))


def same_channel(label: str) -> str:
    """A key under which all spellings of one label are equal."""
    return standard_label(label) or bare(label)


def kind_from_label(label: str) -> str | None:
    if standard_label(label):
        return None
    return next((kind for kind, pattern in _KINDS if re.search(pattern, bare(label))), None)


def numbered_cap(labels: Sequence[str]) -> str | None:
    """MNE's name for a cap whose labels are serial numbers, where they leave no doubt."""
    present = {bare(label) for label in labels}

    def has(letters: str, count: int) -> bool:
        wanted = {f"{letter}{number + 1}" for letter in letters for number in range(count)}
        return len(wanted & present) >= 0.9 * len(wanted)

    for letters in ("abcdefgh", "abcde", "abcd", "ab", "a"):
        if has(letters, 32):
            return f"biosemi{32 * len(letters)}"
    if has("e", 256):
        return "GSN-HydroCel-257"
    return "GSN-HydroCel-129" if has("e", 128) and "e130" not in present else None


def cap_labels(cap: str) -> dict[str, str]:
    """From bare label to the cap's own. BioSemi's A1…B32 stand for 10-20 sites, in order."""
    names = list(builtin_montage(cap).electrodes)
    if cap in ("biosemi32", "biosemi64"):
        sockets = [f"{'ab'[number // 32]}{number % 32 + 1}" for number in range(len(names))]
        return dict(zip(sockets, names, strict=True)) | {bare(name): name for name in names}
    return {bare(name): name for name in names}
