"""A region of interest: a sphere, a name, voxels of a NIfTI image, or a network or its node."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, model_validator

from closedloop.errors import suggest
from closedloop.protocol.base import Number, Positive, Table, Text

# MNI millimetres. M1, VPMC, STG and SMA are RT-NET's (Guarnieri 2021); TPJ, PCC and mPFC are the
# default mode network's seeds in nilearn's examples.
_PAIRED = {
    "m1": (-38, -20, 58),
    "vpmc": (-30, -10, 58),
    "stg": (-58, -32, 6),
    "tpj": (-46, -68, 32),
}
NAMED = {
    "occipital": (0, -88, 8),
    "sma": (0, -4, 56),
    "pcc": (0, -52, 18),
    "mpfc": (1, 50, -5),
    **{f"left-{name}": place for name, place in _PAIRED.items()},
    **{f"right-{name}": (-x, y, z) for name, (x, y, z) in _PAIRED.items()},
}
MOST_NODES = 6
Ordinal = Annotated[int, Field(strict=True, ge=1)]


class Roi(Table):
    """A region of interest (ROI) in MNI space."""

    mni_mm: tuple[Number, Number, Number]  # of a mask: its centre, once it has been read
    radius_mm: Annotated[Positive, Field(le=100)] = 10
    name: Text | None = None
    mask: Text | None = None
    labels: tuple[Annotated[int, Field(strict=True)], ...] = ()
    network: Text | None = None
    volume: Ordinal | None = None  # of a 4-D mask; a network's, once it has been looked up
    node: Ordinal | None = None

    @property
    def is_network(self) -> bool:
        """Whether it is a whole map, whose sources share an envelope but no direction or phase."""
        return bool(self.network or self.volume) and not self.node

    @model_validator(mode="before")
    @classmethod
    def _place(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        if values.get("labels") and not values.get("mask"):
            raise ValueError("labels pick regions of an atlas. Give its file as mask")
        for key in ("network", "volume", "node"):
            if values.get(key) and not values.get("mask"):
                raise ValueError(
                    f"{key} picks from an image. Give that, a networks.nii.gz, as mask"
                )
        if not isinstance(name := values.get("name"), str):
            return {"mni_mm": (0, 0, 0), **values} if values.get("mask") else values
        if name.casefold() not in NAMED:
            raise ValueError(f"no region is named '{name}'. {suggest(name, NAMED)}")
        place = NAMED[name.casefold()]
        if values.get("mask") or values.get("mni_mm", place) not in (place, list(place)):
            raise ValueError("give only one of mni_mm, name and mask")
        return {**values, "mni_mm": place}
