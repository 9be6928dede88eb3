"""A run of consecutive trials at one sweep point, on its way from the kernels to the store."""

from typing import NamedTuple

import numpy as np


class Chunk(NamedTuple):
    """Columns by name. Trials are the first axis, or the second after the methods."""

    point: int
    start: int
    by_trial: dict[str, np.ndarray]
    by_method: dict[str, np.ndarray]

    @property
    def stop(self) -> int:
        """One past the last trial."""
        return self.start + self.by_method["status"].shape[1]
