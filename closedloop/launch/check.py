"""`check`: all that can be known of a protocol without any EEG."""

from pathlib import Path

from closedloop.calibration.judging.iclabel import require_iclabel
from closedloop.drivers.osc import require_osc
from closedloop.eeg.electrodes.montages import builtin_montage
from closedloop.feedback.allocation import describe_opened
from closedloop.feedback.yoked_sham import Donor
from closedloop.field.estimate import field_in_words
from closedloop.field.footprints import footprints
from closedloop.head.loading import TemplateHead, load_head
from closedloop.launch.allocation import key_of
from closedloop.launch.displays import check_looks, sound_cautions
from closedloop.launch.rois import with_placed_rois
from closedloop.launch.source.derivation_checks import require_varying
from closedloop.launch.source.rate import asked_low_pass, rate_in_words
from closedloop.launch.stimulator.arming_notes import block_notes
from closedloop.protocol.base import Settings, load
from closedloop.protocol.describe import describe
from closedloop.protocol.schedule import schedule
from closedloop.protocol.schema import Protocol
from closedloop.stimulation.strategies.base import strategy_of


def check(protocol: Settings, *, head: str | Path | None = None) -> str:
    """Validate a protocol, and say in words what it will do.

    Args:
        protocol: A bundled protocol's name, a TOML file, or a dictionary with the same keys.
        head: A folder from `make_head`, on which the field of the protocol's pads is estimated.
            By default, that is done on the template.

    Returns:
        The description, a line for each setting, biomarker and block.

    Raises:
        InputError: The protocol has a mistake, or names a file or a plugin that is missing.
    """
    plan, anatomy = checked_protocol(protocol), load_head(head or None)
    lines = describe(plan) + rate_in_words(plan) + sound_cautions(plan)
    if (key := key_of(plan)) and key.opened:
        lines.append(describe_opened(key.opened))
    for block in plan.stimulation_blocks:
        lines += [note for note in block_notes(plan, block) if note not in lines]
    for folder in plan.control.sessions if plan.control else ():
        Donor(Path(folder), plan, schedule(plan, 0))
    return "\n".join([*lines, *field_in_words(plan, anatomy, head)])


def check_strategies(protocol: Protocol) -> None:
    """Refuse a strategy whose code is missing, or that would fail in the middle of its block."""
    for block in protocol.stimulation_blocks:
        block.plugins()
        strategy_of(block).forecast(protocol, protocol.safety.max_frequency_hz, "the protocol's")


def checked_protocol(given: Settings) -> Protocol:
    """Load a protocol, check the files and the code that it names, and place its ROIs."""
    protocol = load(Protocol, given)
    protocol.plugins()
    require_varying(protocol, {})
    check_strategies(protocol)
    asked_low_pass(protocol)
    if protocol.signal.montage:
        builtin_montage(protocol.signal.montage)
    if protocol.pads:
        footprints(protocol.pads, TemplateHead())
    if protocol.cleaning.components == "iclabel":
        require_iclabel()
    if protocol.signal.osc:
        require_osc()
    check_looks(protocol)
    return with_placed_rois(protocol)
