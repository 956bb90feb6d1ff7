"""`check`: all that can be known of a protocol without any EEG."""

from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from closedloop.biomarkers.kinds import estimator_factory
from closedloop.calibration.iclabel import require_iclabel
from closedloop.drivers.window.pictures import read_picture
from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.errors import InputError
from closedloop.feedback.allocation import describe_opened, read_key
from closedloop.feedback.yoked_sham import Donor
from closedloop.field.estimate import field_in_words
from closedloop.field.footprints import footprints
from closedloop.head.loading import TemplateHead, load_head
from closedloop.launch.rois import with_placed_rois
from closedloop.launch.stimulator.arming_notes import block_notes
from closedloop.protocol.base import load
from closedloop.protocol.describe import describe
from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from closedloop.protocol.tables.feedback import DISPLAYS
from closedloop.stimulation.strategies.registry import strategy_factory

Settings = str | Path | Mapping[str, Any]


def check(protocol: Settings, *, head: str | Path | None = None) -> str:
    """Validate a protocol (a bundled name, a path or a dictionary), and say what it will do.

    The field of its pads is estimated on `head`, a folder from `make_head`, or else the template.
    """
    plan, anatomy = checked_protocol(protocol), load_head(head or None)
    lines = describe(plan)
    if plan.control and plan.control.key and (opened := read_key(Path(plan.control.key)).opened):
        lines.append(describe_opened(opened))
    for block in plan.stimulation_blocks:
        lines += [note for note in block_notes(plan, block) if note not in lines]
    for folder in plan.control.sessions if plan.control else ():
        Donor(Path(folder), plan, schedule(plan, 0))
    return "\n".join([*lines, *field_in_words(plan, anatomy, head)])


def checked_protocol(given: Settings) -> Protocol:
    protocol = load(Protocol, given)
    for biomarker in protocol.biomarkers.values():
        estimator_factory(biomarker.kind)
    for block in protocol.stimulation_blocks:
        strategy_factory(protocol, block)
    if protocol.signal.montage:
        builtin_montage(protocol.signal.montage)
    if protocol.pads:
        footprints(protocol.pads, TemplateHead())
    if protocol.cleaning.components == "iclabel":
        require_iclabel()
    for picture, display in map(attrgetter("picture", "display"), protocol.feedback_blocks):
        if picture:
            read_picture(picture)
        if display not in DISPLAYS and not Path(display).is_file():
            raise InputError(f"There is no display file {display}. Check the path.")
    return with_placed_rois(protocol)
