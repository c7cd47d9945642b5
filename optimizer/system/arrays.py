"""Names for the array types, and a mean over values of which some are missing."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Longs = NDArray[np.long]  # EPANET gives times as C's `long`, which has 32 bits on Windows and 64 elsewhere


def mean_of_known(values: Floats, otherwise: float = 0.0) -> Floats:
    """Along the first axis, of what is not NaN. Unlike NumPy's own, it gives no warning where all is."""
    counts = np.isfinite(values).sum(axis=0)
    return np.where(counts, np.nansum(values, axis=0) / np.maximum(counts, 1), otherwise)
