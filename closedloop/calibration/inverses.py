"""A calibration's inverse operators, and how well they see each ROI."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from closedloop.arrays import Array
from closedloop.head.inverse import oriented_operator, require_cortex
from closedloop.head.model import Leadfield
from closedloop.head.roi import moment_rows, power_rows, sources_in
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.maps import Inverse

# A source in another ROI that reads at half the size of one's own.
CONFUSABLE = 0.5


@dataclass(frozen=True)
class Resolution:
    """Describes how sharply one inverse operator sees one ROI.

    `alpha` is the regularisation that the operator used. Both arrays have one value a source.
    """

    roi: str
    inverse: Inverse
    alpha: float
    point_spread: Array  # where the ROI's activity appears: one a source, the largest 1
    cross_talk: Array  # how large each source reads in the ROI; its own read about 1
    shift_mm: float  # from the ROI's centre to the peak of its point spread
    reach_mm: float  # the median distance of the sources that read at half size or more


class RoiInverses:
    """Computes and caches the inverse operators, and the spatial filter of each ROI.

    `covariance` is the calibration's after cleaning, like the EEG that the filters are applied to.
    Repaired channels stay in, so that an ROI means the same whichever of them are bad.
    """

    def __init__(self, leadfield: Leadfield, covariance: Array, protocol: Protocol) -> None:
        self.leadfield = leadfield
        self._covariance = covariance
        self._protocol = protocol
        self._operators: dict[Inverse, tuple[Array, float]] = {}
        self._rows: dict[tuple[str, Inverse], Array] = {}
        self._within = {
            name: sources_in(name, roi, leadfield.points) for name, roi in protocol.rois.items()
        }

    def kernel(self, inverse: Inverse | None) -> Array:
        """Return the operator (channels × sources × 3) of `inverse`, or else the protocol's."""
        inverse = inverse or self._protocol.inverse
        if inverse not in self._operators:
            self._operators[inverse] = oriented_operator(inverse, self.leadfield, self._covariance)
        return self._operators[inverse][0]

    def rows(self, roi: str, inverse: Inverse | None = None) -> Array:
        """Return the ROI's spatial filter, from volts to nAm.

        It is channels × 3, or channels × as many signals as a network's whole map needs.
        """
        key = (roi, inverse or self._protocol.inverse)
        gain = self.leadfield.gain
        if key not in self._rows:
            self._rows[key] = (
                1e9 * power_rows(self.kernel(inverse), gain, self._within[roi], self._covariance)
                if self._protocol.rois[roi].is_network
                else self.moments(roi, inverse)
            )
        return self._rows[key]

    def moments(self, roi: str, inverse: Inverse | None = None) -> Array:
        """Return the filter (channels × 3) from volts to the ROI's net moment in nAm."""
        return 1e9 * moment_rows(self.kernel(inverse), self.leadfield.gain, self._within[roi])

    def in_use(self) -> list[tuple[str, Inverse]]:
        """Return each ROI with each inverse that reads it; an unread ROI gets the protocol's."""
        protocol = self._protocol
        used = [
            (roi, each.inverse or protocol.inverse)
            for each in protocol.biomarkers.values()
            for roi in each.regions
        ]
        idle = [(roi, protocol.inverse) for roi in protocol.rois if roi not in dict(used)]
        return list(dict.fromkeys(used + idle))

    def resolution(self, roi: str, inverse: Inverse) -> Resolution:
        gain = self.leadfield.gain
        points = self.leadfield.points
        within = self._within[roi]
        spread = _size(np.tensordot(gain[:, within].mean(axis=1), self.kernel(inverse), (0, 0)))
        cross_talk = _size(np.tensordot(self.rows(roi, inverse) * 1e-9, gain, (0, 0)))
        away_mm = 1e3 * np.linalg.norm(points - points[within].mean(axis=0), axis=1)
        heard = cross_talk >= min(CONFUSABLE, cross_talk.max())
        shift_mm = float(away_mm[spread.argmax()])
        reach_mm = float(np.median(away_mm[heard]))
        alpha = self._operators[inverse][1]
        return Resolution(
            roi, inverse, alpha, spread / spread.max(), cross_talk, shift_mm, reach_mm
        )

    def warnings(self) -> list[str]:
        """Return a warning for each pair of ROIs that can't be told apart."""
        fields = {roi: self.leadfield.gain[:, at].mean(axis=1) for roi, at in self._within.items()}
        found: dict[frozenset[str], tuple[float, str, str]] = {}
        for (roi, inverse), (other, _) in permutations(self.in_use(), 2):
            share = float(
                np.linalg.norm(self.rows(roi, inverse).T @ fields[other]) * 1e-9 / np.sqrt(3)
            )
            pair = frozenset((roi, other))
            if roi != other and share >= found.get(pair, (CONFUSABLE,))[0]:
                found[pair] = (share, roi, other)
        return [
            f"'{roi}' and '{other}' can't be told apart: activity in '{other}' reads in '{roi}' at "
            f"{share:.0%} of its size"
            for share, roi, other in sorted(found.values(), reverse=True)
        ]


def require_inverses(protocol: Protocol, leadfield: Leadfield) -> None:
    """Refuse, before anything is recorded, an inverse that can't be made for this head."""
    own = [each.inverse for each in protocol.biomarkers.values()]
    own += [each.inverse for each in protocol.maps.values()]
    require_cortex([protocol.inverse, *own], leadfield)


def _size(blocks: Array) -> Array:
    """Return the RMS gain of each source's block; `blocks` are signals × sources × 3."""
    return np.asarray(np.sqrt(np.einsum("isj,isj->s", blocks, blocks) / 3))
