"""Dates and times of day as seconds."""

import numpy as np
import pandas as pd

from closedloop.arrays import Array

_DAY_S = 86400.0
_CLOCK = (
    r"(?P<date>\d+[-/.]\d+[-/.]\d+)?[ T_]*(?P<first>\d\d?):(?P<second>\d\d)(?::(?P<third>\d\d))?"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[AaPp](?=[Mm]))?"
)


def clock_seconds(texts: Array) -> Array:
    """Return each text's time of day in seconds, or NaN if it has none.

    The date is ignored, since 01/02 may be either month and only the steps matter.
    """
    codes, distinct = pd.factorize(texts)
    parts = pd.Series(distinct, dtype=object).str.extract(_CLOCK)
    first, second, third = (
        parts[key].to_numpy(float, na_value=np.nan) for key in ("first", "second", "third")
    )
    fraction = np.array([float(f"0.{digits}") for digits in parts["fraction"].fillna("0")])
    half = parts["half"].fillna("").to_numpy(str)
    hours = np.where(half == "", first, first % 12 + 12 * np.isin(half, ("P", "p")))
    seconds = 3600 * hours + 60 * second + np.nan_to_num(third)
    # A spreadsheet cuts a time with a fraction down to minutes and seconds, as in 56:05.4.
    short = np.isnan(third) & parts["fraction"].notna().to_numpy()
    return np.asarray((np.where(short, 60 * first + second, seconds) + fraction)[codes])


def unwrapped(seconds: Array) -> Array:
    """Return times of day that run on past midnight, or minutes that run on past the hour."""
    known = np.isfinite(seconds)
    if not known.any():
        return seconds
    turn_s = 3600.0 if seconds[known].max() < 3600 else _DAY_S
    steps = np.diff(seconds[known], prepend=seconds[known][0])
    seconds = seconds.copy()
    seconds[known] += turn_s * np.cumsum(steps < -0.9 * turn_s)
    return seconds
