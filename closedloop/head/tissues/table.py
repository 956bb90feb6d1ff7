"""The tissues of a finite-element head, and the table that says which label is which."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from closedloop.errors import InputError, listing, suggest
from closedloop.protocol.base import Document, Number, validate
from closedloop.protocol.toml_files import read_toml

# In S/m: the 12 classes of Liu et al. 2017, and two more from SimNIBS. docs/heads.md cites them.
S_PER_M = {
    "grey": 0.3333,
    "cerebellar_grey": 0.2564,
    "white": 0.1429,
    "cerebellar_white": 0.1099,
    "brainstem": 0.1538,
    "csf": 1.5385,
    "spongy_bone": 0.04,
    "compact_bone": 0.0063,
    "muscle": 0.1,
    "fat": 0.04,
    "eyes": 0.5,
    "skin": 0.4348,
    "skull": 0.01,
    "blood": 0.6,
}


def _by_label(**labels: list[int]) -> dict[int, str]:
    return {label: tissue for tissue, own in labels.items() for label in own}


# What has no class of its own goes with the class that conducts most like it.
BUILT_IN = {
    "simnibs": _by_label(
        white=[1],
        grey=[2],
        csf=[3],
        skull=[4],
        skin=[5],
        eyes=[6],
        compact_bone=[7],
        spongy_bone=[8],
        blood=[9],
        muscle=[10],
    ),
    "mida": _by_label(
        air=[*range(26, 32), 50, 85, 86, 97],
        grey=[3, 4, 5, 7, 8, 10, 16, 17, 19, 20, 21, 99, 116],
        cerebellar_grey=[2],
        white=[12, 18, 22, 23, *range(101, 116)],  # with the cranial nerves
        cerebellar_white=[9],
        brainstem=[11, 13, 14, 15, 100],
        csf=[6, 32, 33, 34],
        spongy_bone=[52],
        compact_bone=[36, 40, 41, *range(44, 49), 53, 54, 87],
        muscle=[38, 42, 60, 61, *range(63, 85), *range(91, 97), 98],  # with tendons
        fat=[43, 62],
        eyes=[*range(55, 60)],
        skin=[1, 35, 37, 39, 49, 51, 88, 89, 90],  # with dura, cartilage, mucosa and glands
        blood=[24, 25],
    ),
    "brainweb": _by_label(
        csf=[1], grey=[2], white=[3, 8], fat=[4, 9], muscle=[5], skin=[6], skull=[7]
    ),
}
# As FieldTrip's files name them.
_OTHER_NAMES = {
    "gray": "grey",
    "gray_matter": "grey",
    "grey_matter": "grey",
    "white_matter": "white",
    "glial_matter": "white",
    "scalp": "skin",
    "muscle_and_skin": "muscle",
    "connective": "fat",
}


def tissue_named(name: str) -> str | None:
    """Return our name for a tissue as a file spells it, or None if it is unknown."""
    plain = re.sub(r"[\s-]+", "_", name.strip().casefold())
    return plain if plain in ("air", *S_PER_M) else _OTHER_NAMES.get(plain)


def _conducting(name: str) -> str:
    if name not in S_PER_M:
        raise ValueError(f"there is no tissue '{name}'. {suggest(name, S_PER_M)}")
    return name


def _any_tissue(name: str) -> str:
    return name if name == "air" else _conducting(name)


def _label(key: Any) -> int:
    # One spelling for each number, or 7 and 07 could disagree unnoticed.
    if not re.fullmatch(r"0|[1-9][0-9]{0,8}", str(key)):
        raise ValueError('write the label as a plain number, then its tissue, as in 7 = "skull"')
    return int(key)


def _plausible(s_per_m: float) -> float:
    if not 1e-4 <= s_per_m <= 5:
        raise ValueError(f"a conductivity can't be {s_per_m:g}. Give it in S/m, from 0.0001 to 5")
    return s_per_m


class TissueTable(Document):
    """Says which label of a labelled volume is which tissue, and which conductivities differ from
    the usual ones. `closedloop head --tissues` takes it, for a finite-element head.
    """

    base: str | None = None
    """A built-in table to start from: `"simnibs"`, `"mida"` or `"brainweb"`."""

    close_holes: Annotated[bool, Field(strict=True)] = False
    """Whether holes in the skull of 10 mm² or more are shut. Smaller ones always are, and the
    openings in the skull's floor never.
    """

    labels: dict[
        Annotated[int, BeforeValidator(_label)], Annotated[str, AfterValidator(_any_tissue)]
    ] = Field(default_factory=dict)
    """The tissue of each label, as in `11 = "fat"`, or `"air"` for none. These add to those of
    `base`, or override them. A label with no tissue is refused.
    """

    s_per_m: dict[
        Annotated[str, AfterValidator(_conducting)], Annotated[Number, AfterValidator(_plausible)]
    ] = Field(default_factory=dict)
    """Conductivities that replace the usual ones, as in `compact_bone = 0.008`. They are in siemens
    per metre, from 0.0001 to 5.
    """

    @model_validator(mode="after")
    def _known_base(self) -> Self:
        if self.base is not None and self.base not in BUILT_IN:
            raise ValueError(f"there is no base '{self.base}'. {suggest(self.base, BUILT_IN)}")
        return self

    @property
    def tissue_of(self) -> dict[int, str]:
        return BUILT_IN.get(self.base or "", {}) | self.labels


def load_table(given: str | Path | None) -> TissueTable:
    """Return a built-in table by name, or read a TOML file.

    Without either, the table has no labels, and the usual conductivities hold.
    """
    if given is None:
        return TissueTable()
    if Path(given).is_file():
        return validate(TissueTable, read_toml(Path(given)), str(given))
    if str(given).casefold() in BUILT_IN:
        return TissueTable(base=str(given).casefold())
    raise InputError(
        f"'{given}' is neither a file nor a built-in table of tissues. Give a TOML file, or one "
        f"of: {listing(BUILT_IN)}."
    )
