"""From the channels as they were recorded to the signals that a protocol asks for.

The loop cleans EEG in its *working* reference: the average, unless the channels have none or the
protocol keeps the recorded one. Any other reference or derivation is a weighted sum of those.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from closedloop.arrays import Array
from closedloop.eeg.labels import same_channel, site_pair
from closedloop.eeg.lookup import find_channel, look_up_channel
from closedloop.eeg.wiring import Wiring
from closedloop.errors import InputError
from closedloop.protocol.tables.biomarkers import Biomarker
from closedloop.protocol.tables.signal import Reference
from closedloop.store.summary import Summary


class Derivations:
    """Applies a protocol's reference to one cap, and finds each biomarker's channels on it."""

    def __init__(self, names: Sequence[str], wiring: Wiring, stated: Reference | None) -> None:
        """`stated` is the protocol's reference, which is refused if the cap can't have it."""
        self.names = names
        self.reference = stated or wiring.usual_reference
        self.works_averaged = wiring.averageable and self.reference != "recorded"
        self._against = wiring.labelled_against
        self._referential = np.array([not site_pair(name) for name in names])
        self.reference_columns: list[int] = []  # of the channels that the protocol names as such
        self._subtracted: Array | None = None  # channels × 1, from the working reference
        if self.reference == "recorded" or (self.reference == "average" and self.works_averaged):
            return
        if not self._referential.any():
            raise InputError(
                f"signal.reference: the channels are bipolar, such as {names[0]}, and so have no "
                "common reference to replace. Remove the key."
            )
        columns = np.flatnonzero(self._referential).tolist()
        if isinstance(self.reference, tuple):
            columns = [self._site(label, "signal.reference") for label in self.reference]
            self.reference_columns = columns
        self._subtracted = np.zeros((len(names), 1))
        np.add.at(self._subtracted, columns, 1 / len(columns))

    def rereferenced(self, working: Array) -> Array:
        """Take samples × channels from the working reference to the protocol's."""
        if self._subtracted is None:
            return working
        return np.asarray(working - working.dot(self._subtracted) * self._referential)

    def from_recorded(self, recorded: Array) -> Array:
        """Take samples × channels from the amplifier's reference to the protocol's."""
        averaged = recorded - recorded.mean(axis=1, keepdims=True)
        return self.rereferenced(averaged if self.works_averaged else recorded)

    def weights(self, name: str, biomarker: Biomarker) -> Array:
        """Return channels × signals, for EEG that is already against the protocol's reference."""
        if biomarker.weights:
            key = f"biomarkers.{name}.weights"
            terms = [
                weight * self._signal(label, key) for label, weight in biomarker.weights.items()
            ]
            return np.asarray(np.sum(terms, axis=0))[:, None]
        key = f"biomarkers.{name}.channels"
        return np.column_stack([self._signal(label, key) for label in biomarker.channels])

    def rows(self, name: str, biomarker: Biomarker) -> Array:
        """Return channels × signals, which takes EEG in the working reference to a biomarker's."""
        weights = self.weights(name, biomarker)
        if self._subtracted is None:
            return weights
        return np.asarray(self.rereferenced(np.eye(len(self.names))) @ weights)

    def _signal(self, label: str, key: str) -> Array:
        """Return the weights of the channel with that label, or else of a difference."""
        weights = np.zeros(len(self.names))
        pair = site_pair(label)
        if pair and pair[1] == self._against:  # the cap's own label for its first site
            label = pair[0]
        own = label in self.names or (pair and look_up_channel(label, self.names) is not None)
        if not own and (sides := self._sides(label)):
            weights[self._site(sides[0], key, label)] += 1
            weights[self._site(sides[1], key, label)] -= 1
        else:
            weights[find_channel(label, self.names, key)] = 1
        return weights

    def _sides(self, label: str) -> tuple[str, str] | None:
        """Split `C4-A1` in the way that fits the cap, since labels may hold hyphens too."""
        splits = [(label[:at], label[at + 1 :]) for at, sign in enumerate(label) if sign in "-–−"]
        for sides in splits:
            if all(look_up_channel(side.strip(), self.names) is not None for side in sides):
                return sides[0].strip(), sides[1].strip()
        return site_pair(label)

    def _site(self, label: str, key: str, within: str = "") -> int:
        """Return the column of a channel that is subtracted, or that is subtracted from."""
        column = look_up_channel(label, self.names)
        if column is not None and (self._referential[column] or (within and site_pair(label))):
            return column
        need = f"there is no channel '{within}', and making it needs" if within else "it needs"
        if not self._referential.all():
            remedy = f"Name channels as they were recorded, such as {self.names[0]}."
        elif self._against and same_channel(label) == self._against:
            remedy = 'The cap was recorded against it, so set reference = "recorded".'
        else:
            remedy = (
                f'If the amplifier was referred to it, set recording_reference = "{label}" under '
                "[signal]. Otherwise check the label with `closedloop inspect`."
            )
        raise InputError(
            f"{key}: {need} the EEG channel '{label}', which the source lacks. {remedy}"
        )


def derivations_of(summary: Summary) -> Derivations:
    """Return those that a session ran with."""
    stored = summary.get("reference", "average")
    reference = cast(Reference, tuple(stored) if isinstance(stored, list) else stored)
    return Derivations(summary["eeg_channels"], Wiring(**summary.get("wiring", {})), reference)
