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
    """A region of interest (ROI) in the brain, in MNI (Montreal Neurological Institute)
    coordinates. Give one of `mni_mm`, `name` and `mask`.
    """

    mni_mm: tuple[Number, Number, Number]
    """The centre of a sphere, as x, y and z in millimetres. Leave it out if you give `name` or
    `mask`.
    """

    radius_mm: Annotated[Positive, Field(le=100)] = 10
    """The radius of the sphere around `mni_mm`, a named region or a `node`."""

    name: Text | None = None
    """One of the named regions, such as `"occipital"` or `"left-m1"`, as the sphere's centre."""

    mask: Text | None = None
    """A NIfTI image in MNI space, whose voxels are the region. Of a probability map, all that
    reaches half its peak is taken. In a large or bilateral mask, opposite currents cancel.
    """

    labels: tuple[Annotated[int, Field(strict=True)], ...] = ()
    """The numbers of the regions to take, if `mask` is an atlas."""

    network: Text | None = None
    """The name of a network, if `mask` is the `networks.nii.gz` of `closedloop networks`. The names
    are in the `networks.tsv` beside it. A weak match is refused unless `volume` is given too.
    """

    volume: Ordinal | None = None
    """Which volume of a 4-D `mask` to take, counted from 1."""

    node: Ordinal | None = None
    """Which peak of the mask's map to take as a sphere, with 1 for the highest. A network needs
    this for a biomarker of one place, such as a phase.
    """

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
