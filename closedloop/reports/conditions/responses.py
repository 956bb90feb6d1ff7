"""The response to each pulse or trial: a channel's evoked potential, a marker, or a rating."""

import math
import re

import numpy as np
import pandas as pd

from closedloop.arrays import Array
from closedloop.eeg.lookup import look_up_channel
from closedloop.protocol.tables.responses import Response
from closedloop.store.reader import Session

_NUMBER = r"[\s:=/]*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*"


def measure(session: Session, response: Response, trials: pd.DataFrame) -> Array:
    """Return a value for each row of `trials`, or NaN. Only what precedes the next row counts."""
    until_s = [*trials.onset[1:], math.inf]
    if response.channel:
        return _evoked(session, response, trials)
    if response.marker:
        markers = session.events[session.events.kind == "marker"]
        pattern = f"^{re.escape(response.marker)}{_NUMBER}$"
        times_s, values = markers.onset, markers.value.str.extract(pattern)[0].astype(float)
    else:
        ratings = session.ratings[session.ratings.name == response.rating]
        times_s, values = ratings.onset, ratings.answer.astype(float)
    first_s, last_s = response.within_s
    found = []
    for row, next_s in zip(trials.itertuples(), until_s, strict=False):
        if row.is_pulse:
            own = values[times_s.between(row.onset + first_s, min(row.onset + last_s, next_s))]
            found.append(math.nan if response.rating else next(iter(own.dropna()), math.nan))
        elif response.rating:  # a question comes as the trial ends, or after its rest
            found.append(values[times_s.between(row.onset, next_s, "right")].head(1).mean())
        else:
            found.append(values[times_s.between(row.onset, row.onset + row.duration)].mean())
    return np.array(found, float)


def _evoked(session: Session, response: Response, trials: pd.DataFrame) -> Array:
    """Return the peak-to-peak size in the recording as it was stored, which no cleaning touches."""
    labels, sizes = session.raw.ch_names, np.full(len(trials), np.nan)
    if (column := look_up_channel(response.channel or "", labels)) is None:
        return sizes
    samples = session.files.read_samples(session.files.as_sampled, len(labels))
    rate_hz = session.amplifier.info["sfreq"]
    for at, row in enumerate(trials.itertuples()):
        start, stop = (round((row.onset + s) * rate_hz) for s in response.within_s)
        if row.is_pulse and start < stop < len(samples):
            sizes[at] = np.ptp(samples[start : stop + 1, column])
    return sizes
