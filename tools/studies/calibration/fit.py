"""Linear least squares on series whose noise is not white.

A balance of momentum is an integral, so its errors wander, and a plain fit would claim far too much. This one
works on cosine terms, learns the noise's spectrum from what is left over, and weights each term by it. Each
stretch of data has a free constant, and a jump that no term explains, such as a touch, cuts a stretch in two.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.vector import Array
from airbearing.tools.studies.calibration.noise import (
    TINY_VARIANCE,
    cosine_terms,
    improved_levels,
    power_laws,
    robust_sigma,
)
from airbearing.tools.studies.calibration.recording import Mask, stretches

SHORTEST = 8
_LEAST_SAMPLES = 25
_ROUNDS, _CUTS = 12, 4
_JUMP_SIGMAS = 8.0


class Term(NamedTuple):
    columns: Array
    """By time, axis and parameter."""
    prior_sigma: ArrayLike
    prior: ArrayLike = 0.0


def enough(good: Mask) -> bool:
    return sum(part.stop - part.start for part in stretches(good, SHORTEST)) >= _LEAST_SAMPLES


class Fit:
    """`observed`, by time and axis, is the sum of the terms. `least_levels` bound each axis's noise below."""

    _values: Array
    _covariance: Array

    def __init__(self, observed: Array, terms: Mapping[str, Term], good: Mask, least_levels: Array) -> None:
        self.observed = observed
        counts = [term.columns.shape[2] for term in terms.values()]
        ends = np.cumsum(counts)
        self._places = {name: slice(end - n, end) for name, end, n in zip(terms, ends, counts, strict=True)}
        sized = list(zip(terms.values(), counts, strict=True))
        self._prior = np.concatenate([np.broadcast_to(term.prior, count) for term, count in sized])
        self._prior_sigma = np.concatenate(
            [np.broadcast_to(term.prior_sigma, count) for term, count in sized]
        )
        columns, self.cuts = np.concatenate([term.columns for term in terms.values()], axis=2), 0
        for _ in range(_CUTS):
            self._stretches = stretches(good, SHORTEST)
            self._solve(columns, least_levels)
            self.residual = np.full(observed.shape, np.nan)
            for part in self._stretches:
                left = observed[part] - columns[part] @ self._values
                self.residual[part] = left - left.mean(axis=0)
            jumps = self._jumps(least_levels)
            if not jumps.any() or not enough(good & ~jumps):
                break
            good, self.cuts = good & ~jumps, self.cuts + len(stretches(jumps))

    def value(self, name: str) -> Array:
        return self._values[self._places[name]]

    def covariance(self, name: str) -> Array:
        return self._covariance[self._places[name], self._places[name]]

    def sigma(self, name: str) -> Array:
        return np.sqrt(np.diag(self.covariance(name)))

    def assume(self, name: str, which: Mask, values: Array, sigma: float) -> None:
        """Replaces what the data say of some parameters by outside knowledge. The others follow."""
        at = np.arange(len(self._values))[self._places[name]][which]
        scales = np.sqrt(np.diag(self._covariance))[at]
        correlation = self._covariance[np.ix_(at, at)] / np.outer(scales, scales)
        gain = (self._covariance[:, at] / scales) @ np.linalg.inv(correlation) / scales
        self._values = self._values + gain @ (values[which] - self._values[at])
        self._covariance = self._covariance - gain @ self._covariance[at] + sigma**2 * gain @ gain.T

    def noise_share(self, name: str, noise_columns: Array) -> Array:
        """How much of what seems known of each parameter would come from noise in its own columns alone."""
        weighted = self._transformed(noise_columns) / np.sqrt(self._variance)[..., None]
        weighted = weighted.reshape(-1, noise_columns.shape[2])
        covariance = self.covariance(name)
        return np.asarray(((weighted @ covariance) ** 2).sum(axis=0) / np.diag(covariance))

    def _transformed(self, values: Array) -> Array:
        return np.concatenate([cosine_terms(values[part]) for part in self._stretches])

    def _solve(self, columns: Array, least_levels: Array) -> None:
        laws = np.concatenate([power_laws(part.stop - part.start) for part in self._stretches])
        target = self._transformed(self.observed - columns @ self._prior)
        design = self._transformed(columns) * self._prior_sigma
        count = design.shape[2]
        variance = np.broadcast_to((target**2).mean(axis=0) + TINY_VARIANCE, target.shape)
        for _ in range(_ROUNDS):
            self._variance, scale = variance, np.sqrt(variance)
            # By QR, since the normal equations would square a condition number that is already large.
            q, r = np.linalg.qr(np.vstack([(design / scale[..., None]).reshape(-1, count), np.eye(count)]))
            root, q = np.linalg.inv(r), q[:-count]
            solution = root @ (q.T @ (target / scale).ravel())
            # What the fit has absorbed of each term's noise is added back.
            power = (target - design @ solution) ** 2 + (q**2).sum(axis=1).reshape(target.shape) * variance
            levels = [
                improved_levels(power[:, axis], laws, variance[:, axis], least)
                for axis, least in enumerate(least_levels)
            ]
            variance = np.maximum(laws @ np.transpose(levels), TINY_VARIANCE)
        root *= self._prior_sigma[:, None]
        self._values, self._covariance = self._prior + solution * self._prior_sigma, root @ root.T

    def _jumps(self, least_levels: Array) -> Mask:
        steps = np.diff(self.residual, axis=0)
        known = steps[np.isfinite(steps[:, 0])]
        usual = np.maximum(robust_sigma(known), np.sqrt(least_levels @ [6.0, 2.0, 1.0, 0.0]))
        jumped = (np.abs(steps - np.median(known, axis=0)) > _JUMP_SIGMAS * usual).any(axis=1)
        return np.asarray(np.append(jumped, False) | np.insert(jumped, 0, False))
