"""A calibration, fitted again if need be, and laid out for review."""

from pathlib import Path

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.signal import welch

from closedloop.arrays import Array
from closedloop.calibration.calibration import Calibration
from closedloop.calibration.fit import band_passed, first_repair
from closedloop.calibration.forecast import followed_phases
from closedloop.calibration.loop_filters import derive
from closedloop.calibration.remarks import calibration_remarks
from closedloop.console.messages import Booking, Fitted
from closedloop.console.work.cap import opened
from closedloop.console.work.link import Link
from closedloop.errors import InputError
from closedloop.head.cap.flat import flattened
from closedloop.protocol.schema import Protocol

_PIXELS = 96
_FEWEST_FOR_A_MAP = 4


def fit_calibration(link: Link, booking: Booking, out: Path) -> Fitted:
    """Fit the booking's calibration, a recording or a saved one, and save the result as `out`."""
    with opened(booking) as (plan, _, setup):
        assert setup.prepared, "the booking names a calibration"
        calibration = setup.prepared[0]
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        calibration.save(out)
    except OSError as error:
        raise InputError(f"Can't write {out}: {error.strerror}. Choose another folder.") from None
    return for_review(calibration, plan, out)


def for_review(calibration: Calibration, protocol: Protocol, path: Path) -> Fitted:
    resting, band_hz = calibration.resting, protocol.signal.band_hz
    first_minute = resting.eeg[: round(60 * resting.rate_hz)]
    eeg = band_passed(first_minute, band_hz, calibration.line_hz, resting.rate_hz)
    sources = first_repair(resting, calibration.bad)(eeg) @ calibration.unmixing
    # As large as each is on its strongest electrode.
    sources *= 1e6 * np.abs(calibration.maps).max(axis=1)
    frequencies, power = welch(sources.T, resting.rate_hz, nperseg=round(2 * resting.rate_hz))
    shown = (frequencies >= band_hz[0]) & (frequencies <= band_hz[1])
    reasons = {verdict.component: verdict.reason for verdict in calibration.verdicts}
    flat = None if resting.positions is None else flattened(resting.positions)
    drawable = flat is not None and len(flat) >= _FEWEST_FOR_A_MAP
    forecasts = derive(calibration, protocol).forecasts if followed_phases(protocol) else {}
    return Fitted(
        str(path),
        resting.names,
        flat,
        calibration.bad,
        [reasons.get(number, "no sign of an artifact") for number in range(len(power))],
        calibration.removed(protocol.cleaning.bss_reg),
        _scalp_images(flat, calibration.maps) if flat is not None and drawable else None,
        [f"{each}." for each in calibration_remarks(calibration)]
        + [f"Forecast: {each}." for each in forecasts.values()],
        frequencies[shown],
        10 * np.log10(power[:, shown] + 1e-12),
    )


def _scalp_images(flat: Array, maps: Array) -> Array:
    """Return components × pixels × pixels, from −1 to 1, with NaN outside the head."""
    axis = np.linspace(-1, 1, _PIXELS)
    pixels = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    scaled = maps / np.abs(maps).max(axis=1, keepdims=True)
    images = RBFInterpolator(flat, scaled.T, kernel="linear", smoothing=1e-6)(pixels).T
    images[:, np.linalg.norm(pixels, axis=1) > 1] = np.nan
    return np.asarray(images.reshape(-1, _PIXELS, _PIXELS), np.float32)
