"""Which body axes a set of torque directions reaches."""

import numpy as np

from airbearing.core.vector import Array

LEAST_GAIN = 0.05
"""The singular value of unit directions under which an axis counts as out of reach."""


def unreached(directions: Array, axes: tuple[bool, ...]) -> str | None:
    """Names a direction within `axes` in which the rows of `directions` give no torque, if there is one."""
    chosen = np.array(axes)
    if not chosen.any():
        return None
    squares, vectors = np.linalg.eigh((directions.T @ directions)[np.ix_(chosen, chosen)])
    if squares[0] > LEAST_GAIN**2:
        return None
    missing = np.zeros(3)
    missing[chosen] = vectors[:, 0] * np.sign(vectors[np.abs(vectors[:, 0]).argmax(), 0])
    return direction_text(missing)


def out_of_reach(directions: Array) -> Array:
    """The matrix that keeps those parts of a torque which the rows of `directions` cannot give."""
    squares, vectors = np.linalg.eigh(directions.T @ directions)
    missing = vectors[:, squares <= LEAST_GAIN**2]
    return np.array(missing @ missing.T)


def direction_text(direction: Array) -> str:
    return f"({', '.join(f'{round(part, 2) + 0.0:g}' for part in direction)})"


def facet_normals(vectors: Array, axes: tuple[bool, ...]) -> Array:
    """Unit vectors within `axes`, among them the normal of each face of a sum of segments on `vectors`."""
    edges = np.vstack([vectors / np.linalg.norm(vectors, axis=1, keepdims=True), np.eye(3)])
    normals = np.cross(edges[:, None], edges).reshape(-1, 3)
    lengths = np.linalg.norm(normals, axis=1)
    within = (lengths > 1e-6) & (np.abs(normals[:, ~np.array(axes)]).sum(axis=1) < 1e-12)
    return np.array(np.unique((normals[within] / lengths[within, None]).round(12) + 0.0, axis=0))
