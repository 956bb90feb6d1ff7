"""`prepare_change`: the slow part of changing a setting, done away from the session's loop."""

import pickle
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from closedloop.calibration.calibration import calibration_of
from closedloop.calibration.refit import Change, refit
from closedloop.errors import InputError
from closedloop.protocol.live_changes import changeable, changed, needs_fitting
from closedloop.protocol.schema import Protocol
from closedloop.session.steering.live_changes import UNCALIBRATED
from closedloop.store.folder import SessionFolder


def prepare_change(
    folder: Path, protocol: Protocol, first: Protocol, key: str, value: Any
) -> Change:
    """Return a change with its filters, to be passed to the session in `folder` by another process.

    `protocol` is as it is now, and `first` is as the session began.
    """
    change = fit_change(folder, protocol, first, key, value)
    try:
        pickle.dumps(change)
    except (pickle.PicklingError, AttributeError, TypeError):
        raise InputError(
            f"{key} can't change while the session runs, because a lab's own biomarker can't be "
            "passed between processes. Make its estimator an instance of a module's class."
        ) from None
    return change


def fit_change(folder: Path, protocol: Protocol, first: Protocol, key: str, value: Any) -> Change:
    """Return a change with its filters, for use in this process."""
    revised = changed(protocol, key, value, first)
    value = changeable(revised)[key]
    if not needs_fitting(key):
        return Change(key, value)
    if (calibration := calibration_of(SessionFolder(folder))) is None:
        raise InputError(f"{key}: {UNCALIBRATED}")
    with threadpool_limits(1):  # as in the session, so that a replay rounds alike
        return Change(key, value, refit(calibration, protocol, revised))
