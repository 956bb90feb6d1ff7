"""Channel labels as amplifiers spell them, and what they mean."""

import re
from collections.abc import Sequence
from functools import cache

from closedloop.eeg.electrodes.montages import builtin_montage, standard_positions

_RENAMED = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_EARS = ("A1", "A2", "M1", "M2")
# What makers put around a site: their own prefixes, a channel's number, its unit, its reference.
_PREFIX = re.compile(r"^(eeg[\s_:.-]*|(pol|raw)[\s_:.-]+)+")
_NUMBERED = re.compile(r"(?:ch(?:an(?:nel)?)?\s?)?\d+(?:[\s_:.]+|-(?![am][12]$|cz$))(\w+)")
_SUFFIX = re.compile(
    r"\s*[(\[][µμmnu]?v[)\]]$|[\s_:-]+(ref\d?|rf|le|lm|ar|avg|av|aa|car|cms|vref|gnd|g2|org"
    r"|a1[+/]?a2|m1[+/]?m2)$"
)
# After a label that is no site, such as LOC or E12, a site only says what it is referred to.
_REFERRED_TO = re.compile(r"[\s_:-]+([am][12]|c?p?z|fcz)$")
_LINKED_EARS = re.compile(r"[\s_:-](a1[+/]?a2|m1[+/]?m2)$")
# MNE numbers the copies of a label that a file has twice.
_PAIR = re.compile(r"([a-z]+\d{0,2}h?)(?:\s*[-–−:_/]\s*|\s+|(?=[am][12]$))([a-z]+\d{0,2}h?)(-\d)?")
_KINDS = (
    ("eog", r"eog|^[hv]eo[lrud]?$|^(so|io|lo)[12]$|^(loc|roc)$"),
    ("emg", r"emg|^chin"),
    ("ecg", r"e[ck]g"),
    ("misc", r"^marker.?(index|type)"),
    ("trigger", r"^(status|trig|trg|sti(m|\b|\d)|marker|event|mkidx|din?\d|din$|ttl)|marker$"),
    (
        "misc",
        r"acc|gyr|^[xyz]_?dir|count|packet|sample|time|batt|valid|^aux|aux$|^bip|^exg|^erg|gsr|eda"
        r"|resp|temp|pleth|ppg|photo|tacs|^misc|imped|qual|contact|interpolat|^dc\d|s[ap]o2|co2"
        r"|^(cq|eq|hsi|pow|pm|mot)(?![a-z])|^(delta|theta|alpha|beta|gamma)|^pulse|^\$",
    ),
)
_AASM_EOG = re.compile(r"e[12][\s_:-]+m[12]")
# From this many channels against one site, they are a cap with a reference, and can serve ROIs.
_FEWEST_FOR_A_CAP = 8


def _undecorated(label: str) -> str:
    plain = label.casefold().strip(" .")
    plain = _SUFFIX.sub("", _PREFIX.sub("", plain)).strip(" .") or plain
    numbered = _NUMBERED.fullmatch(plain)
    return numbered[1] if numbered and _site(numbered[1]) else plain


def _site(plain: str) -> str | None:
    return _standard_spellings().get(_RENAMED.get(plain, plain))


@cache
def _standard_spellings() -> dict[str, str]:
    return {name.casefold(): name for name in standard_positions()}


def site_pair(label: str) -> tuple[str, str] | None:
    """Return the two sites of a bipolar label, such as `EEG Fpz-Cz` or `C4:M1`, or else None."""
    if match := _PAIR.fullmatch(_undecorated(label)):
        first, second = _site(match[1]), _site(match[2])
        return (first, second) if first and second else None
    return None


def bipolar_label(label: str) -> str | None:
    """Return a bipolar label in its standard spelling, or None if it is not one."""
    if not (pair := site_pair(label)):
        return None
    copy = re.search(r"-\d$", label.strip())
    return "-".join(pair) + (copy[0] if copy else "")


def bare(label: str) -> str:
    """Return a label in lower case and undecorated: `EEG Fp1-REF`, `Fp1.` and `FP1` give `fp1`."""
    if bipolar := bipolar_label(label):
        return bipolar.casefold()
    plain = _undecorated(label)
    return _REFERRED_TO.sub("", plain).strip(" .") or plain


def standard_label(label: str) -> str | None:
    """Return the label's 10-05 spelling, or None if it names no single standard site."""
    return _site(bare(label))


def is_on_the_scalp(label: str) -> bool:
    """Return whether a label names a standard site, or a pair of them."""
    return bool(standard_label(label) or site_pair(label))


def same_channel(label: str) -> str:
    """Return a key under which all spellings of one label are equal."""
    return standard_label(label) or bare(label)


def named_reference(label: str) -> str | None:
    """Return the sites at the end of a label that its other spellings drop, as `a1` of `E12-A1`."""
    found = _REFERRED_TO.search(label.casefold()) or _LINKED_EARS.search(label.casefold())
    return found[1] if found and not site_pair(label) and bare(label) != found[1] else None


def site_against_an_ear(label: str) -> str | None:
    """Return `C4` for `C4-A1`, as which people often speak of such a channel."""
    pair = site_pair(label)
    return pair[0] if pair and pair[1] in _EARS else None


def shared_reference(labels: Sequence[str]) -> str | None:
    """Return the site that a whole cap is labelled against, as by `Fp1-A1`, `Fp2-A1` and so on."""
    seconds = [pair[1] for pair in map(site_pair, labels) if pair]
    return seconds[0] if len(seconds) >= _FEWEST_FOR_A_CAP and len(set(seconds)) == 1 else None


def site_names(labels: Sequence[str]) -> list[str]:
    """Return each label as the site or the pair of sites that it names, or else as it is."""
    referred = shared_reference(labels)
    affixed = _affixed_sites(labels)

    def name(label: str) -> str:
        if referred and (pair := site_pair(label)):
            return pair[0]
        return standard_label(label) or bipolar_label(label) or affixed.get(label, label)

    return [name(label) for label in labels]


def sites_named_in(label: str) -> list[str]:
    """Return the sites that are words of a label, as `AF3` is of `CQ_AF3`."""
    return [site for word in re.findall(r"[a-z0-9]+", label.casefold()) if (site := _site(word))]


def _affixed_sites(labels: Sequence[str]) -> dict[str, str]:
    """Find the sites behind an unknown maker's prefix, which two or more labels must share."""
    if any(is_on_the_scalp(label) for label in labels):
        return {}
    families: dict[tuple[str, ...], dict[str, str]] = {}
    for label in labels:
        if len(sites := sites_named_in(label)) == 1 and not kind_from_label(label):
            words = re.findall(r"[a-z0-9]+", label.casefold())
            affix = tuple(word for word in words if not _site(word))
            families.setdefault(affix, {})[label] = sites[0]
    shared = [family for family in families.values() if len(family) > 1]
    return shared[0] if len(shared) == 1 else {}


def kind_from_label(label: str) -> str | None:
    """Return the kind that a label implies, such as "eog", or None if it may be EEG."""
    if is_on_the_scalp(label):
        return None
    if _AASM_EOG.fullmatch(_undecorated(label)):
        return "eog"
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
