"""The loop's cleaning is applied to whole arrays, for studies that try many settings of one fit.

There is no session, so no channel is watched and nothing is held.
"""

from dataclasses import replace

import numpy as np

from closedloop.calibration.calibration import RestingEeg
from closedloop.calibration.fit import first_repair, fit
from closedloop.calibration.judging.components import Verdict
from closedloop.calibration.loop_filters import derive, sections_of
from closedloop.dsp.filters import Filter
from closedloop.head.cap.coregistration import place
from closedloop.protocol.base import validate
from closedloop.protocol.schema import Protocol


def protocol_with(signal=None, **cleaning):
    tables = {"signal": signal or {}, "cleaning": cleaning, "blocks": [{"kind": "rest"}]}
    return validate(Protocol, tables, "The study's protocol")


def calibrated(raw, protocol, seed=0):
    """Fit a calibration on a recording, whose channels must be typed as EEG or EOG."""
    kinds = np.array(raw.get_channel_types())
    microvolts = 1e6 * raw.get_data().T
    eeg, eog, emg = (microvolts[:, kinds == kind] for kind in ("eeg", "eog", "emg"))
    names = tuple(np.array(raw.ch_names)[kinds == "eeg"].tolist())
    resting = RestingEeg(names, raw.info["sfreq"], eeg, eog, emg, place(names, None), False)
    return fit(resting, protocol, seed)


def removing(calibration, components):
    """Return the calibration with these components as its artifacts."""
    return replace(calibration, verdicts=tuple(Verdict(each, "chosen") for each in components))


def by_the_papers_criteria(calibration):
    """Return the calibration with every suspect component as an artifact, and none spared."""
    return removing(calibration, [verdict.component for verdict in calibration.verdicts])


def prepared(volts, calibration, protocol):
    """Filter, repair and re-reference EEG (channels × samples) as the loop does before cleaning."""
    filtered = Filter(sections_of(calibration, protocol))(volts.T)
    return first_repair(calibration.resting, calibration.bad)(filtered).T


def after_bss_reg(eeg, calibration, protocol):
    """Return `prepared` EEG (channels × samples) as the protocol's BSS-REG leaves it."""
    bss_reg = derive(calibration, protocol).bss_reg
    return bss_reg(eeg.T).T if bss_reg else eeg
