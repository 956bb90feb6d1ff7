"""Names for array types. Signals are samples × channels, and matrices act on them as `x @ m`."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Band = tuple[float, float]
