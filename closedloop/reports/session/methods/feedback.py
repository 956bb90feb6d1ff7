"""A session's reward rules, what the participant saw or heard, and the control condition."""

from collections.abc import Iterator

from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import PLAYED, FeedbackBlock
from closedloop.reports.session.methods.blinding import blinding
from closedloop.reports.session.methods.conduct import BlockRun, Conduct
from closedloop.reports.session.methods.phrases import file_name, named, number, series
from closedloop.reports.session.methods.procedure import by_block

_LOOKS = {
    "bar": "the height of a bar",
    "disc": "the size of a disc",
    "trace": "a scrolling trace",
    "picture": "the clarity of a picture",
    "tone": "the pitch of a tone",
    "game": "a game in which rewards made flowers bloom",
}
_DIMMED = {"video": "darkened", "music": "softened"}
_OF_THE_LAB = "the lab's own"  # how the summary's name for a display that isn't ours begins


def feedback(conduct: Conduct) -> Iterator[str]:
    runs = [run for run in conduct.runs if run.feedback]
    if not runs:
        return
    protocol = conduct.protocol
    yield from by_block([(run, _aims(run, protocol)) for run in runs])
    yield from by_block([(run, _rule(each)) for run in runs for each in run.feedback.values()])
    yield "During large artifacts in the EEG, the feedback stood still and no reward was given."
    yield from _display(conduct, runs)
    yield from _control(conduct)


def _aims(run: BlockRun, protocol: Protocol) -> list[str]:
    aims: dict[tuple[bool, str], list[str]] = {}
    for label, block in run.feedback.items():
        aim = f"'{protocol.biomarker_of(block)}' was {_side(block.direction)} its threshold"
        aims.setdefault((block.transfer, aim), []).append(label)
    clauses = []
    for transfer, opening in (
        (False, "a reward was given while "),
        (True, "without feedback (transfer), success was scored while "),
    ):
        own = [
            aim + f" in {named(labels)} trials" * (len(aims) > 1)
            for (without, aim), labels in aims.items()
            if without == transfer
        ]
        clauses += [opening + ", and while ".join(own)] * bool(own)
    return clauses


def _rule(block: FeedbackBlock) -> Iterator[str]:
    baseline = "the calibration" if block.baseline == "calibration" else "the preceding rest"
    level = f"set to the value that was passed {block.success_percent:g}% of the time in {baseline}"
    if block.z is not None:
        level = f"set {number(block.z)} SD from the mean of {baseline}, in the trained direction"
    if block.threshold_uv is not None:
        level = f"fixed at {number(block.threshold_uv)} µV"
    if block.adapt_s:
        level += f", and then adapted to keep that rate over the latest {block.adapt_s:g} s"
    yield f"the threshold was {level}"
    if block.smooth_s:
        yield f"the trained biomarker was smoothed with a time constant of {block.smooth_s:g} s"
    needs = [f"the threshold to stay passed for {block.dwell_s:g} s"] * bool(block.dwell_s)
    for name, band in block.also.items():
        level = (
            f"the value that it passed {band.success_percent or 0:g}% of the time at calibration"
        )
        if band.threshold_uv is not None:
            level = f"{number(band.threshold_uv)} µV"
        needs.append(f"'{name}' to be {_side(band.direction)} {level}")
    if needs:
        yield f"a reward also required {series(needs)}"
    inhibits = [
        *(
            f"'{name}' exceeded percentile {at:g} of its calibration"
            for name, at in block.inhibit.items()
        ),
        *(f"'{name}' exceeded {number(uv)} µV" for name, uv in block.inhibit_uv.items()),
    ]
    if inhibits:
        yield f"feedback was inhibited while {series(inhibits, 'or')}"


def _side(direction: str) -> str:
    return "above" if direction == "up" else "below"


def _display(conduct: Conduct, runs: list[BlockRun]) -> Iterator[str]:
    summary, screen = conduct.summary, conduct.protocol.screen
    blocks = [each for run in runs for each in run.feedback.values() if not each.transfer]
    if not blocks or summary.get("replay_of"):
        return
    displays = summary.get("displays", ["a window"] if summary["display"] else [])
    own = [each for each in displays if each.startswith(_OF_THE_LAB)]
    if not displays:
        yield "The feedback was computed, but no display was connected to present it."
    if own:
        yield f"The feedback was passed to {series(own).replace('lab', 'laboratory')}."
    if len(own) == len(displays):
        return
    looks = (_look(each, kind) for each in blocks for kind in (each.display, each.heard) if kind)
    version = f" {summary['versions'].get('psychopy', '')}".rstrip()
    yield (
        f"The feedback was presented with PsychoPy{version} (Peirce et al., 2019) as "
        f"{series(dict.fromkeys(looks))}."
    )
    if any(each.reward_sound for each in blocks):
        yield "Rewards also played a short sound, at most once a second."
    told = {
        "the points earned (10 for each rewarded second)": screen.score,
        "the progress through the session": screen.progress,
        "the points of earlier sessions": screen.history,
    }
    if shown := [words for words, is_shown in told.items() if is_shown]:
        yield f"The screen also showed {series(shown)}."
    if "delay_ms_p50" in summary["display"] and not conduct.protocol.blinded:
        yield (
            "The median delay from the newest sample to the screen's refresh was "
            f"{summary['display']['delay_ms_p50']:.0f} ms, not counting the biomarker's own lag."
        )


def _look(block: FeedbackBlock, kind: str) -> str:
    if kind in PLAYED:
        doing = "paused" if block.without_reward == "pause" else _DIMMED[kind]
        return f"{'a ' * (kind == 'video')}{kind} that {doing} without a reward"
    return _LOOKS.get(kind, f"the laboratory's own display ({file_name(kind)})")


def _control(conduct: Conduct) -> Iterator[str]:
    control = conduct.protocol.control
    if not control or control.stimulation:
        return
    given = f"feedback on '{control.biomarker}', under the same rule"
    if control.sessions:
        given = "another session's feedback (a yoked sham), interrupted by their own artifacts"
    if not control.key:
        yield f"This was a control session, in which the participant instead received {given}."
        return
    yield (
        "Participants were randomised, in permuted blocks, either to this feedback or to a control "
        f"group that received {given}."
    )
    yield blinding(conduct, "The allocation")
