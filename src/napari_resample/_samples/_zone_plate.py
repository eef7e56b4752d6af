"""A zone plate that can be sampled on any lattice."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def zone_plate(positions: ArrayLike) -> NDArray[np.float64]:
    """Return rings from 0 to 255 at `positions`, of shape (ndim, ...).

    They are centred on the origin, where they are finest: 0.4 cycles per unit. The
    formula is that of Condat, Van De Ville and Forster-Heinlein (2008).

    Examples
    --------
    >>> zone_plate([[0, 0], [0, 1]]).round(1)
    array([255.,  24.])
    """
    radius = np.sqrt(8 * np.square(np.asarray(positions, np.float64)).sum(axis=0))
    return np.asarray(127.5 + 127.5 * np.cos(1440 / np.pi * radius / (radius + 512)))
