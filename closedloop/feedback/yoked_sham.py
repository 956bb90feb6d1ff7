"""A yoked sham: what another session's participant was shown, trial for trial."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from closedloop.errors import InputError
from closedloop.protocol.schedule import Step
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import feedback_in
from closedloop.protocol.tables.rois import Roi
from closedloop.store.folder import SessionFolder

_SLACK_S = 0.1


@dataclass
class Track:
    """What a display showed over one trial."""

    elapsed_s: list[float] = field(default_factory=list)
    shown: list[tuple[float, bool]] = field(default_factory=list)  # level, rewarded

    def at(self, elapsed_s: float) -> tuple[float, bool]:
        return self.shown[max(0, bisect_right(self.elapsed_s, elapsed_s + 1e-6) - 1)]


class Donor:
    """The feedback of the session that a sham is yoked to, with a track for each trial."""

    def __init__(self, folder: Path, protocol: Protocol, steps: Sequence[Step]) -> None:
        """Refuse a session that can't stand in for all of `steps`."""
        self._tracks: dict[tuple[int, str, int], Track] = defaultdict(Track)
        files = SessionFolder(folder)
        if not files.holds_session:
            raise InputError(
                f"The sham recording {folder} is no session. Run the protocol once without "
                "[control], and list that folder in control.sessions."
            )
        theirs = files.read_protocol()
        if theirs.control:
            raise InputError(f"{folder} ran with [control] itself. Yoke to a session without.")
        if design(theirs) != design(protocol):
            raise InputError(
                f"The sham recording {folder} is from another protocol: its feedback blocks or "
                "their biomarkers differ. Record it with this protocol, less its [control]."
            )
        self._read(files)
        for step in steps:
            had_s = max(self.track(step).elapsed_s, default=0)
            if step.block.kind == "feedback" and had_s < (step.block.duration_s or 0) - _SLACK_S:
                raise InputError(
                    f"The sham recording {folder} is too short: it has {had_s:.0f} of the "
                    f"{step.block.duration_s:g} s of block {step.number}, round {step.repeat}. "
                    "Yoke to a session that ran to its end, with no trial skipped."
                )

    def track(self, step: Step) -> Track:
        return self._tracks[step.number, step.condition, step.repeat]

    def _read(self, folder: SessionFolder) -> None:
        try:
            blocks = folder.read_summary()["blocks"]
            for row in folder.read_rows("feedback"):
                if (place := int(row["step"])) < len(blocks):
                    ran = blocks[place]
                    track = self._tracks[ran["number"], ran["condition"], ran["repeat"]]
                    track.elapsed_s.append(float(row["elapsed_s"]))
                    track.shown.append((float(row["level"]), row["rewarded"] == "1"))
        except (OSError, LookupError, TypeError, ValueError):
            raise InputError(
                f"The feedback in the sham recording {folder} can't be read. Yoke to another."
            ) from None


class OwnPast(Donor):
    """What a session itself showed, which stands in for its donor in a replay."""

    def __init__(
        self, rows: Iterable[dict[str, str]], steps: Sequence[Step], chunk_s: float
    ) -> None:
        self._tracks = defaultdict(lambda: Track([0.0], [(0.5, False)]))
        for row in rows:
            track = self.track(steps[int(row["step"])])
            # Half a chunk early, so that the table's rounding never selects the row before.
            track.elapsed_s.append(max(float(row["elapsed_s"]) - chunk_s / 2, track.elapsed_s[-1]))
            track.shown.append((float(row["level"]), row["rewarded"] == "1"))


def design(protocol: Protocol) -> list[Any]:
    """Return all that shapes the feedback's course, apart from its length and its look."""
    left_out = {"duration_s", "repeats", "conditions", "display", "picture", "instruction"}
    left_out |= {"order", "questions", "inhibit_s"}
    left_out |= {"video", "music", "without_reward", "sound", "reward_sound"}
    return [
        (
            number,
            label,
            variant.model_dump(exclude=left_out),
            (biomarker := protocol.biomarkers[protocol.biomarker_of(variant) or ""]).model_dump(
                exclude={"roi", "rois", "keeps_fitting"}
            ),
            protocol.inverse,
            protocol.signal.reference,
            _places([protocol.rois[name] for name in biomarker.regions]),
        )
        for number, block in enumerate(map(feedback_in, protocol.blocks))
        if block
        for label, variant in block.variants().items()
    ]


def _places(rois: list[Roi]) -> list[Any]:
    """A network lies a little elsewhere in each person, and has another number of nodes."""
    return list(dict.fromkeys(roi.network or roi.mni_mm for roi in rois))
