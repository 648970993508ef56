"""Which body axes a set of torque directions reaches."""

import numpy as np

from drivers.vector import Array

_LEAST_GAIN = 0.05
"""The singular value of unit directions under which an axis counts as out of reach."""


def unreached(directions: Array, axes: tuple[bool, ...]) -> str | None:
    """Names a direction within `axes` in which the rows of `directions` give no torque, if there is one."""
    chosen = np.array(axes)
    if not chosen.any():
        return None
    squares, vectors = np.linalg.eigh((directions.T @ directions)[np.ix_(chosen, chosen)])
    if squares[0] > _LEAST_GAIN**2:
        return None
    missing = np.zeros(3)
    missing[chosen] = vectors[:, 0] * np.sign(vectors[np.abs(vectors[:, 0]).argmax(), 0])
    return f"({', '.join(f'{round(part, 2) + 0.0:g}' for part in missing)})"
