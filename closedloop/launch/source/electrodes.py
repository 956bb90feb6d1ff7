"""Which electrode positions and which head a session goes by."""

from collections.abc import Sequence
from dataclasses import replace

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.resting import columns_for
from closedloop.eeg.electrodes.files import in_metres
from closedloop.eeg.labels import same_channel
from closedloop.eeg.layout import Layout
from closedloop.eeg.stream import Montage
from closedloop.errors import InputError, listing
from closedloop.head.cap.coregistration import place
from closedloop.head.cap.placement import Placement, from_measured, from_template, is_measured
from closedloop.head.loading import TemplateHead
from closedloop.head.model import Head


def place_afresh(
    layout: Layout, recorded: Sequence[Montage | None], calibrated: Array | None, head: Head
) -> Placement:
    """Place a cap by the first `recorded` montage that was measured, or else on the template."""
    names = layout.eeg_names
    for montage in filter(None, recorded):
        if not _unplaced(names, montage) and is_measured(montage):
            try:
                return from_measured(names, in_metres(montage, "the recording"), head)
            except InputError as error:
                raise InputError(
                    f"{error} These positions come with the recording; --electrodes or "
                    "signal.montage takes their place."
                ) from None
    return from_template(place(names, layout.montage) if calibrated is None else calibrated, head)


def place_as_saved(
    saved: Calibration,
    calibrated: Array | None,
    layout: Layout,
    file: Montage | None,
    head: Head | None,
    needs_sources: bool,
) -> Placement:
    """Place a cap as a saved calibration did, unless another head or file is given.

    `calibrated` are the saved positions of the session's channels, if it has them all.
    """
    names, before = layout.eeg_names, saved.placement
    same_head = head is None or head.identity == saved.head_identity
    # An imported leadfield needs no positions.
    imported = saved.leadfield and before.positions is None
    covered = calibrated is not None or (imported and None not in columns_for(saved.resting, names))
    if covered and same_head and (file is None or _same(file, saved.digitised)):
        kept = replace(before, positions=calibrated)
        if head or saved.on_template or saved.leadfield or not needs_sources:
            return kept
    if head is None and not saved.on_template and needs_sources:
        raise InputError(
            f"The calibration was made on {saved.head}, and this session needs a new leadfield. "
            "Give that head with --head; or, to use the template, calibrate from its raw.vhdr."
        )
    head = head or TemplateHead()
    if montage := file or saved.digitised:
        if missing := _unplaced(names, montage):
            raise InputError(
                f"The calibration's measured electrodes lack {listing(missing)}. Give a file that "
                "has them with --electrodes."
            )
        return from_measured(names, montage, head)
    return place_afresh(layout, [layout.digitised], calibrated if saved.on_template else None, head)


def _unplaced(names: Sequence[str], montage: Montage) -> list[str]:
    placed = set(map(same_channel, montage.electrodes))
    return [name for name in names if same_channel(name) not in placed]


def _same(one: Montage, other: Montage | None) -> bool:
    return other is not None and one.as_lists() == other.as_lists()
