"""The spectrum of noise, as a sum of power laws.

The cosine transform of n samples of white noise, or of a random walk, has independent terms. With
λ = 4 sin²(π k / 2n), the variance of term k goes as λ for rounding that is later made good, as 1 for white
noise, as 1/λ for a walk, and as 1/λ² for the integral of a walk.
"""

import numpy as np
from scipy.fft import dct
from scipy.optimize import nnls

from airbearing.core.vector import Array

TINY_VARIANCE = 1e-36


def robust_sigma(values: Array) -> Array:
    """Along the first axis; a few wild values do not change it."""
    return np.asarray(1.4826 * np.median(np.abs(values - np.median(values, axis=0)), axis=0))


def cosine_terms(values: Array) -> Array:
    """Along the first axis, less the mean."""
    return np.asarray(dct(values, axis=0, norm="ortho")[1:])


def power_laws(count: int) -> Array:
    """A row for each of the cosine terms of `count` samples, and the columns λ, 1, 1/λ and 1/λ²."""
    sharpness = (2 * np.sin(np.pi * np.arange(1, count) / (2 * count))) ** 2
    # The rounding of the first and the last sample is never made good.
    rounding = sharpness + (4 - sharpness) / count
    return np.column_stack([rounding, np.ones(count - 1), 1 / sharpness, 1 / sharpness**2])


def improved_levels(power: Array, laws: Array, variance: Array, least: Array | float = 0.0) -> Array:
    """One scoring step towards the likeliest level of each law, from the present `variance` of each term."""
    least = np.broadcast_to(least, laws.shape[1])
    weighted = laws / variance[:, None]
    sizes = np.linalg.norm(weighted, axis=0)
    return np.asarray(least + nnls(weighted / sizes, (power - laws @ least) / variance)[0] / sizes)


def likeliest_levels(power: Array, laws: Array) -> tuple[Array, float]:
    """The levels, and −2 log likelihood."""
    variance = np.maximum(laws @ (np.median(power[:, None] / laws, axis=0) + TINY_VARIANCE), TINY_VARIANCE)
    for _ in range(40):
        levels = improved_levels(power, laws, variance)
        # Full steps can circle for ever.
        variance = np.sqrt(variance * np.maximum(laws @ levels, TINY_VARIANCE))
    return levels, float((np.log(variance) + power / variance).sum())


def level_sigmas(levels: Array, laws: Array) -> Array:
    weighted = laws / np.maximum(laws @ levels, TINY_VARIANCE)[:, None]
    sizes = np.linalg.norm(weighted, axis=0)
    return np.asarray(np.sqrt(2 * np.diag(np.linalg.pinv((weighted / sizes).T @ (weighted / sizes)))) / sizes)
