"""`check`: all that can be known of a protocol without any EEG."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from closedloop.biomarkers.kinds import estimator_factory
from closedloop.calibration.iclabel import require_iclabel
from closedloop.control.strategies import strategy_factory
from closedloop.eeg.electrodes import builtin_montage
from closedloop.head.leadfield import source_grid
from closedloop.head.roi import sources_in
from closedloop.protocol.describe import describe
from closedloop.protocol.schema import Protocol
from closedloop.protocol.settings import load

Settings = str | Path | Mapping[str, Any]


def check(protocol: Settings) -> str:
    """Validate a protocol (a bundled name, a path or a dictionary), and say what it will do."""
    return "\n".join(describe(checked_protocol(protocol)))


def checked_protocol(given: Settings) -> Protocol:
    protocol = load(Protocol, given)
    for biomarker in protocol.biomarkers.values():
        estimator_factory(biomarker.kind)
    for number, block in enumerate(protocol.stimulation_blocks):
        strategy_factory(block, number)
    if protocol.signal.montage:
        builtin_montage(protocol.signal.montage)
    if protocol.cleaning.components == "iclabel":
        require_iclabel()
    if protocol.rois:
        grid = source_grid()
        for name, roi in protocol.rois.items():
            sources_in(name, roi, grid)
    return protocol
