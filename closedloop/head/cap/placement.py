"""Where a session's electrodes are, on which head, and how that is known."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.electrodes.files import on_a_sphere
from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.eeg.labels import same_channel
from closedloop.eeg.stream import Montage
from closedloop.head.cap.measured import coregister
from closedloop.head.cap.scalp_fit import Scalp, procrustes
from closedloop.head.loading import TemplateHead
from closedloop.head.model import Head, Leadfield
from closedloop.head.prepared import NamedGain, PreparedHead

_COPY_M = 0.001
_FAIR_RESIDUAL_MM = 5.0


@dataclass(frozen=True)
class Placement:
    """Records where a session's electrodes lie (in metres), on which head, and how well they fit.

    `positions` is None if some channel has no known place.
    """

    positions: Array | None  # channels × 3, on the head's scalp
    head: str = TemplateHead.description
    head_identity: str = TemplateHead.identity
    head_size: float = 1.0  # the participant's over the model's
    digitised: Montage | None = None  # what was measured, so that it can go on another head
    residual_mm: float | None = None  # the electrodes' mean distance from the scalp
    coregistration: str = ""  # in words

    def leadfield(self, names: Sequence[str], head: Head) -> Leadfield | None:
        """Return the leadfield at the participant's head size, or None for want of positions."""
        if goes_by_names(head):
            return head.leadfield(names, np.empty((0, 3)))
        if self.positions is None:
            return None
        leadfield = head.leadfield(names, self.positions)
        # A dipole's potential falls with the square of the conductor's size.
        return replace(leadfield, gain=leadfield.gain / self.head_size**2)


def goes_by_names(head: Head | None) -> bool:
    """Return whether a head's leadfield is picked by channel name, and not by position.

    An imported forward solution has its electrodes built in, and no scalp of its own.
    """
    return isinstance(head, PreparedHead) and isinstance(head.conductor, NamedGain)


def from_template(positions: Array | None, head: Head) -> Placement:
    """Carry standard positions (channels × 3, on the template's scalp) onto a head."""
    if goes_by_names(head):
        note = "The leadfield is the imported one, by channel name; positions don't change it."
        return Placement(positions, head.description, head.identity, coregistration=note)
    if positions is None or head.identity == TemplateHead.identity:
        return Placement(positions, head.description, head.identity)
    positions = Scalp(head.scalp).nearest(head.from_mni(positions))[0]
    note = f"The electrodes were not measured: standard positions are used on {head.description}."
    return Placement(positions, head.description, head.identity, coregistration=note)


def from_measured(names: Sequence[str], montage: Montage, head: Head) -> Placement:
    """Fit a measured montage to a head, and put into words how well it fits."""
    if goes_by_names(head):
        positions = coregister(names, montage, TemplateHead()).positions
        return replace(from_template(positions, head), digitised=montage)
    if montage.sizeless:
        fit = coregister(names, montage, TemplateHead())
        note = (
            f"The electrode positions are an ideal layout, with no head's size. They were laid on "
            f"{head.description} by their {fit.start}."
        )
        return replace(from_template(fit.positions, head), digitised=montage, coregistration=note)
    fit = coregister(names, montage, head)
    away_mm = np.abs(fit.heights) * 1e3
    residual_mm = float(away_mm.mean())
    scaled = "" if head.individual else f", scaled to {fit.size:.0%},"
    note = (
        f"The electrodes were fitted to {head.description}{scaled} by their {fit.start} and ICP. "
        f"Residual before projection onto the scalp: {residual_mm:.1f} mm on average, at most "
        f"{away_mm.max():.1f} mm ({names[int(away_mm.argmax())]})."
    )
    if residual_mm > _FAIR_RESIDUAL_MM:
        note += " That is large: check that they are this participant's."
    if fit.start == "shape":
        note += " Without fiducials or 10-20 labels, a mirrored file would go unnoticed."
    return Placement(
        fit.positions, head.description, head.identity, fit.size, montage, residual_mm, note
    )


def is_measured(montage: Montage) -> bool:
    """Return whether a montage was digitised, and is no sphere or copy of a built-in cap.

    Recordings often carry a standard layout, which says nothing of the participant.
    """
    own = {same_channel(label): at for label, at in montage.electrodes.items()}
    if len(own) < 6 or on_a_sphere(np.array(list(own.values()))):
        return False
    for name in mne.channels.get_builtin_montages():
        layout = {same_channel(n): at for n, at in builtin_montage(name).electrodes.items()}
        if len(shared := [key for key in own if key in layout]) >= max(4, len(own) / 2):
            found, drawn = (np.array([each[key] for key in shared]) for each in (own, layout))
            if np.median(np.linalg.norm(procrustes(found, drawn)(found) - drawn, axis=1)) < _COPY_M:
                return False
    return True
