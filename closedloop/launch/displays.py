"""Choosing a session's displays, and opening them."""

import warnings
from collections.abc import Container
from contextlib import ExitStack, suppress
from pathlib import Path

from closedloop.drivers.display import Look, has_psychopy, has_screen
from closedloop.drivers.operator import ask, has_terminal
from closedloop.drivers.window.handle import ParticipantWindow, require_window
from closedloop.drivers.window.media.files import has_sound, playable_s, require_reward_sound
from closedloop.drivers.window.pictures import read_picture
from closedloop.drivers.window.sound.mixer import is_audible
from closedloop.drivers.window.sound.speakers import require_speakers
from closedloop.errors import InputError, listing, suggest
from closedloop.feedback.history import EarlierSessions, history_in_replay, history_of
from closedloop.launch.origin import SessionPlan
from closedloop.launch.stimulator.connection import is_playback
from closedloop.progress import tell
from closedloop.protocol.paths import CHIME
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.blocks import AnyBlock, CalibrationBlock, Prompt
from closedloop.protocol.tables.feedback import DISPLAYS, FeedbackBlock
from closedloop.protocol.tables.stimulation import StimulationBlock
from closedloop.store.folder import SessionFolder

_CHOICES = ("none", "terminal", "psychopy", "auto")


def best_display() -> str:
    return "psychopy" if has_screen() and has_psychopy() else "terminal"


def choose_display(asked: str, protocol: Protocol, live: bool) -> str:
    """Return the display to use. "auto" opens a window only for a live participant's task."""
    if asked not in _CHOICES:
        raise InputError(f"There is no display '{asked}'. {suggest(asked, _CHOICES)}")
    if asked == "psychopy":
        require_window()
    if asked == "auto":
        asked = best_display() if live and any(map(_is_a_task, protocol.blocks)) else "terminal"
    if asked == "psychopy" and any(map(_makes_sound, _looks(protocol))):
        require_speakers()
    return asked


def check_looks(protocol: Protocol) -> None:
    """Refuse a picture, a video, a sound or a display's file that is missing or can't be used."""
    for block in protocol.feedback_blocks:
        if block.picture:
            read_picture(block.picture)
        if block.display not in DISPLAYS and not Path(block.display).is_file():
            raise InputError(f"There is no display file {block.display}. Check the path.")
        _require_media(Look.of(block))
        if block.reward_sound and block.reward_sound != CHIME:
            require_reward_sound(block.reward_sound)


def sound_cautions(protocol: Protocol) -> list[str]:
    """Return what `check` says of sounds. It refuses none, since another computer may play them."""
    cautions = _masking(protocol)
    if has_psychopy() and any(map(_makes_sound, _looks(protocol))):
        try:
            require_speakers()
        except InputError as error:
            cautions.append(f"On this computer the participant's window would be refused. {error}")
    return cautions


def _is_a_task(block: AnyBlock) -> bool:
    if isinstance(block, StimulationBlock):
        return any(each.caption for each in block.variants().values()) or bool(block.questions)
    if isinstance(block, CalibrationBlock):
        return block.guided or bool(block.cues)
    return isinstance(block, FeedbackBlock | Prompt)


def declined_code(protocol: Protocol) -> list[str]:
    """Ask whether a session folder's own displays may run. If they may not, return a note."""
    shown = (block.display for block in protocol.feedback_blocks if not block.transfer)
    files = listing(repr(each) for each in dict.fromkeys(shown) if each not in DISPLAYS)
    question = (
        f"This session's display is a program, {files}, which can do whatever you can on this "
        "computer. Type 'run' if you trust it, or press Enter for the built-in bar: "
    )
    if not files or (has_terminal() and ask(question) == "run"):
        return []
    note = (
        f"The built-in bar stands in for {files}, since code from a session's folder runs only "
        "if a person at a terminal agrees."
    )
    if not tell(note):
        warnings.warn(note, stacklevel=6)
    return [note]


def displays_shown(
    window: ParticipantWindow | None, by_a_script: bool, over_osc: bool = False
) -> list[str]:
    """Name what the participant is really shown, for the summary."""
    program = ["the lab's own program, over OSC"] * over_osc
    if window:
        return [*dict.fromkeys(name for look in window.drawn for name in _names(look)), *program]
    return ["the lab's own script"] * by_a_script + program


def open_window(
    plan: SessionPlan, out: Path, cleanup: ExitStack
) -> tuple[ParticipantWindow, list[str]]:
    """Open the window for a session in `out`, and return it with notes for the summary."""
    protocol, folder = plan.protocol, SessionFolder(out)
    looks = _looks(protocol)
    lost = _lost_media(looks) if "replay_of" in plan.enrolment else {}
    history, notes = _history(plan, out) if protocol.screen.history else (None, [])
    notes += [f"{why} The built-in one stands in for it." for why in lost.values()]
    notes += _masking(protocol)
    for note in notes:
        tell(note)
    window = ParticipantWindow(
        protocol.screen,
        looks,
        {look: _stand_in(look, plan.own_code, lost) for look in looks},
        folder.table("flips"),
        history,
        folder.places_file(sealed=protocol.blinded) if history else None,
    )
    cleanup.callback(window.close)
    return window, notes


def _looks(protocol: Protocol) -> list[Look]:
    return [Look.of(block) for block in protocol.feedback_blocks if not block.transfer]


def _names(look: Look) -> list[str]:
    files = {"video": look.video, "music": look.music}
    names = [
        f"{kind} ({Path(file).name})" if (file := files.get(kind)) else Path(kind).name
        for kind in filter(None, (look.display, look.heard))
    ]
    return names + [f"reward sound ({Path(each).name})" for each in [look.reward_sound] if each]


def _require_media(look: Look) -> None:
    if look.video:
        playable_s(look.video, "video")
        if not look.sound and has_sound(look.video):
            try:
                playable_s(look.video, "audio")
            except InputError as error:
                raise InputError(f'{error} Or show it silently, with sound = "none".') from None
    if look.music:
        playable_s(look.music, "audio")


def _lost_media(looks: list[Look]) -> dict[str, str]:
    """Say why each video or piece of music can't be played. A session's folder has no copy."""
    lost = {}
    for look in looks:
        for alone in (look._replace(music=None), look._replace(video=None)):
            try:
                _require_media(alone)
            except InputError as error:
                lost[alone.video or alone.music or ""] = str(error)
    return lost


def _stand_in(look: Look, own_code: bool, lost: Container[str]) -> Look:
    return look._replace(
        display=look.display if own_code or look.display in DISPLAYS else "bar",
        video=None if look.video in lost else look.video,
        music=None if look.music in lost else look.music,
    )


def _makes_sound(look: Look) -> bool:
    with suppress(InputError):  # a replay may have lost its video, and then shows a silent one
        return is_audible(look)
    return False


def _masking(protocol: Protocol) -> list[str]:
    return [
        f"In block {number} the feedback is heard while sounds are the stimulus. It may mask them, "
        "and evokes responses of its own. A silent display avoids that."
        for number, block in enumerate(protocol.blocks, 1)
        if isinstance(block, StimulationBlock) and block.feedback and block.stimulus == "sound"
        if not block.feedback.transfer and _makes_sound(Look.of(block.feedback))
    ]


def _history(plan: SessionPlan, out: Path) -> tuple[EarlierSessions, list[str]]:
    """The note gives only the number of sessions, since their points could tell the group."""
    participant, dry = plan.enrolment["participant"], is_playback(plan.source)
    if not participant:
        return EarlierSessions(), [
            "Without --participant, no earlier session's points can be shown."
        ]
    if original := plan.enrolment.get("replay_of"):
        history, kind = history_in_replay(Path(original)), "session"
    else:
        history, kind = history_of(participant, out, dry), "dry run" if dry else "session"
    count = len(history.points)
    return history, [
        f"{participant} is shown the points of {count} earlier {kind}{'s' * (count != 1)}."
    ]
