"""Where the stimulation pads are, and how they share the current."""

from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from closedloop.protocol.base import Number, Table, Text

MAX_PADS = 32
# The smallest keeps out the 5 × 7 of someone who thinks in centimetres.
_SMALLEST_MM, _LARGEST_MM = 8, 150
_ROUNDING = 0.02  # three shares of 0.33 make a whole


class Pad(Table):
    """One stimulation electrode: its place, its size, and its share of the current."""

    site: Text | None = None
    """The 10-05 site of the pad's centre, such as `"Cz"`. Give this or `mni_mm`. Pads that touch or
    overlap are refused.
    """

    mni_mm: tuple[Number, Number, Number] | None = None
    """The pad's centre, as a point within 10 mm of the template's scalp. A pad off the head, as on
    a shoulder, can't be modelled.
    """

    size_mm: Number | tuple[Number, Number]
    """A disc's diameter, or a rectangle's width and height, each from 8 to 150 mm. The height
    points towards Cz, or on Cz towards the nose.
    """

    share: Annotated[Number, Field(ge=-1, le=1)] | None = None
    """The part of a positive current that enters by this pad. Give it for all pads or for none.
    Positive shares add up to 1, and negative ones to -1. Without shares, current enters by the
    first pad and leaves equally by the others, so a 4×1 ring is its centre followed by four pads.
    """

    @property
    def label(self) -> str:
        return self.site or "MNI {:g}, {:g}, {:g}".format(*self.mni_mm or ())

    @field_validator("size_mm", mode="before")
    @classmethod
    def _usable_size(cls, size: Any) -> Any:
        sides = size if isinstance(size, list | tuple) and len(size) == 2 else [size]
        for side in sides:
            if not (isinstance(side, int | float) and _SMALLEST_MM <= side <= _LARGEST_MM):
                raise ValueError(
                    f"give millimetres from {_SMALLEST_MM} to {_LARGEST_MM}: a disc's diameter, "
                    "as in 12, or a rectangle's width and height, as in [50, 70]"
                )
        return size

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.site is None) == (self.mni_mm is None):
            raise ValueError('give either site, as in "Cz", or mni_mm')
        if self.share == 0:
            raise ValueError("with a share of 0 this pad carries no current. Remove it")
        return self


def check_pads(pads: Sequence[Pad]) -> None:
    if len(pads) < 2:
        raise ValueError("current needs a pad to enter by and one to leave by. Give two or more")
    given = [pad.share for pad in pads if pad.share is not None]
    if not given:
        return
    if len(given) < len(pads):
        lacking = next(pad for pad in pads if pad.share is None)
        raise ValueError(f"the pad at {lacking.label} has no share. Give every pad one, or none")
    entering, leaving = sum(max(each, 0) for each in given), sum(min(each, 0) for each in given)
    if max(abs(entering - 1), abs(leaving + 1)) > _ROUNDING:
        raise ValueError(
            f"the positive shares add up to {entering:g} and the negative ones to {leaving:g}. "
            "Make that 1 and -1, since all the current that enters must leave"
        )


def shares(pads: Sequence[Pad]) -> list[float]:
    """Return the part of a positive current that enters by each pad. The parts cancel exactly."""
    given = [pad.share or (-1.0 if number else 1.0) for number, pad in enumerate(pads)]
    return [each / abs(sum(other for other in given if other * each > 0)) for each in given]


def describe_pads(pads: Sequence[Pad]) -> str:
    def side(sign: int) -> str:
        return ", ".join(
            f"{pad.label} ({_size(pad)}{f', {abs(share):.0%}' * (abs(share) < 1)})"
            for pad, share in zip(pads, shares(pads), strict=True)
            if share * sign > 0
        )

    return (
        f"Pads: in its positive half-cycle, current enters at {side(1)}, and leaves at {side(-1)}."
    )


def _size(pad: Pad) -> str:
    if isinstance(pad.size_mm, tuple):
        return "{:g} × {:g} mm".format(*pad.size_mm)
    return f"{pad.size_mm:g} mm disc"
