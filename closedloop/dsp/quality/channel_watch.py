"""Channels that break during a session, and that recover.

A channel is flat, clipping, or noisy. Noisy means that the others no longer predict it as they did
in calibration, which neither a blink nor a stronger rhythm brings about.
"""

import numpy as np

from closedloop.arrays import Array
from closedloop.dsp.quality.flags import exceeds
from closedloop.dsp.repair import Repair, predictors
from closedloop.dsp.ring_buffer import RingBuffer
from closedloop.dsp.stuck import RailWindow, flat_and_clipping

MAX_BAD_FRACTION = 0.6
_WINDOW_S = 0.25
_HOP_S = 0.1
_RECOVERY_S = 3.0
_ROWS = 32
_FLAT_SHARE = 0.01
_STARTLING = 6.0
_NOISY = 8.0
_RECOVERED = 3.0
# Of a channel that was bad in calibration, only its interpolation is known. This much of its size
# is taken to be its own.
_UNEXPLAINED_SHARE = 0.2


class ChannelWatch:
    """Finds the channels that break or recover during a session, and keeps a repair for them.

    `bad` gives the reason for each bad column, and `repair` interpolates those. `too_many` says
    that too few good channels are left to do so.
    """

    def __init__(
        self,
        covariance: Array,
        first: Repair,
        restored: bool,
        rate_hz: float,
        for_good: bool = False,
    ) -> None:
        """Start from the calibration's `covariance` (channels × channels, V²) and its repair.

        If `restored`, the last channel is the amplifier's reference, which is flat by nature. If
        `for_good`, the channels that were bad then never come back.
        """
        bad = first.bad
        self.repair = first
        self._lost = set(bad if for_good else ())
        channels = len(covariance)
        self._size = np.sqrt(np.diag(covariance))
        self._startling = _STARTLING * self._size
        self._typical = float(np.median(self._size))
        self._covariance = covariance.copy()
        self._covariance[list(bad), list(bad)] += (_UNEXPLAINED_SHARE * self._size[list(bad)]) ** 2
        self._streamed = np.arange(channels) < channels - restored
        self._raw = RingBuffer(round(_WINDOW_S * rate_hz), channels)
        self._filtered = RingBuffer(round(_WINDOW_S * rate_hz), channels)
        self._hop = round(_HOP_S * rate_hz)
        self._recovery = round(_RECOVERY_S * rate_hz)
        self._due = 0
        self._unseen: tuple[Array, Array, bool] | None = None
        self._changes: dict[int, str | None] = {}
        self._last_bad = np.zeros(channels, int)  # the sample at which each last looked bad
        self.bad = dict.fromkeys(bad, "bad in calibration")
        self.clipping = 0.0  # the share of channels that clip
        self.too_many = False
        self.unfiltered: RailWindow | None = None  # where clipping shows, if the EEG is resampled
        self._derive()

    def update(self, raw: Array, filtered: Array, stimulated: bool) -> dict[int, str | None]:
        """Take a chunk (samples × channels, volts), and return the channels that changed state.

        Each column maps to the reason that it is bad, or to None if it is back.
        """
        self.catch_up()
        self._unseen = (raw, filtered, stimulated)
        if not stimulated and self._startled(filtered):
            self._due = 0
            self.catch_up()
        changes, self._changes = self._changes, {}
        return changes

    def catch_up(self) -> None:
        if self._unseen is None:
            return
        raw, filtered, stimulated = self._unseen
        self._unseen = None
        self._raw.push(raw)
        self._filtered.push(filtered)
        if self._raw.count >= self._due and self._raw.full:
            self._changes |= self._inspect(stimulated)

    def _inspect(self, stimulated: bool) -> dict[int, str | None]:
        self._due = self._raw.count + self._hop
        before = dict(self.bad)
        stuck = self._stuck()
        self._last_bad[list(stuck)] = self._raw.count
        channels = len(self._size)
        self.too_many = len(stuck | self.bad) > min(
            MAX_BAD_FRACTION * channels, channels - self.repair.fewest_good
        )
        if self.too_many and stuck.keys() - self.bad.keys():
            return {}  # the cap or the amplifier has failed, and repair can't mend that
        if stuck.keys() - self.bad.keys():
            self.bad = stuck | self.bad
            self._derive()
        if stimulated:  # the artifact hides noise; AC-REG removes a loud channel by itself
            self._last_bad[:] = self._raw.count
        else:
            self._judge_noise()
        changed = before.keys() ^ self.bad.keys()
        return {channel: self.bad.get(channel) for channel in sorted(changed)}

    def _startled(self, filtered: Array) -> bool:
        """Return whether any sample is far larger than its channel was in calibration.

        This is cheap enough for every chunk, so that a loose lead is caught on its first.
        """
        return exceeds(self.repair(filtered), self._startling)

    def _stuck(self) -> dict[int, str]:
        flat, clipping = flat_and_clipping(self._raw.samples, _FLAT_SHARE * self._typical)
        flat = flat[self._streamed[flat]]
        if self.unfiltered:
            clipping = self.unfiltered.clipping()
        self.clipping = len(clipping) / len(self._size)
        return dict.fromkeys(flat.tolist(), "flat") | dict.fromkeys(clipping.tolist(), "clipping")

    def _judge_noise(self) -> None:
        recent = self._filtered.samples[:: -max(1, self._filtered.length // _ROWS)]
        # The worst goes first, since it spoils the prediction of its neighbours too.
        while True:
            residuals = recent @ self._residual
            residual = _rms(residuals)
            surprise = residual / self._expected
            if surprise.max() > _RECOVERED:  # or else no scaling down could matter
                surprise /= max(1.0, self._usual_surprise(residuals, surprise))
            noisy = (surprise > _NOISY) & (residual > 2 * self._typical) & self._streamed
            noisy[list(self.bad)] = False
            if not noisy.any() or len(self.bad) + 2 >= len(noisy):
                break
            self.bad[int(np.argmax(surprise * noisy))] = "noisy"
            self._derive()
        self._last_bad[surprise > _RECOVERED] = self._raw.count
        doubted = self.bad.keys() - self._lost
        if back := [c for c in doubted if self._raw.count - self._last_bad[c] >= self._recovery]:
            self.bad = {channel: why for channel, why in self.bad.items() if channel not in back}
            self._derive()

    def _usual_surprise(self, residuals: Array, surprise: Array) -> float:
        """Return the median channel's surprise, less what the worst spreads over a small cap.

        A channel's surprise is the RMS of its residual over the RMS that calibration expects.
        """
        worst = int(np.argmax(np.where(self._good, surprise, 0)))
        without = residuals - np.outer(residuals[:, worst], self._residual[worst])
        return float(np.median(_rms(without) / self._expected))

    def _derive(self) -> None:
        """Rebuild the repair and the predictions for the present set of bad channels.

        Column c of `_residual` takes from channel c what the other good channels predict.
        """
        bad = sorted(self.bad)
        channels = len(self._covariance)
        good = [channel for channel in range(channels) if channel not in self.bad]
        self._good = np.isin(np.arange(channels), good)
        self.repair = self.repair.renewed(self._covariance, bad)
        # The large common term makes the prediction blind to the reference.
        scaled = self._covariance[np.ix_(good, good)] / self._typical**2
        precision = np.linalg.inv(scaled + 1e-3 * np.eye(len(good)) + 1e4)
        self._residual = np.eye(channels)
        self._residual[np.ix_(good, good)] = precision / np.diag(precision)
        if bad:
            self._residual[:, bad] -= predictors(self._covariance, bad, good)
        power = np.einsum("ij,ij->j", self._residual, self._covariance @ self._residual)
        self._expected = np.sqrt(power.clip(0) + 1e-3 * self._typical**2)


def _rms(samples: Array) -> Array:
    return np.asarray(np.sqrt(np.einsum("tc,tc->c", samples, samples) / len(samples)))
