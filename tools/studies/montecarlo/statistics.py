"""What a study's runs say: how sure the pass rate is, and which inputs drive failure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special

from airbearing.core.vector import Array

CONFIDENCE = 0.95


def pass_interval(passed: int, runs: int) -> tuple[float, float]:
    """Clopper and Pearson's interval, which covers the true rate at least as often as it claims."""
    tail = (1 - CONFIDENCE) / 2
    low = special.betaincinv(passed, runs - passed + 1, tail) if passed else 0.0
    high = special.betaincinv(passed + 1, runs - passed, 1 - tail) if passed < runs else 1.0
    return float(low), float(high)


@dataclass(frozen=True)
class Driver:
    input: str
    separation: float
    """The Kolmogorov-Smirnov distance between its values in failed and in passed runs: 1 splits them cleanly.
    """
    correlation: float
    """Its rank correlation with how close a run came to its limits."""
    significant: bool
    """Chance would not give so large a separation or correlation to any input."""


def scalars(drawn: Mapping[str, object]) -> Iterator[tuple[str, float]]:
    """A run's inputs as single numbers: each element, and the length of a vector or the angle of a
    quaternion.
    """
    for key, value in drawn.items():
        array = np.asarray(value if _is_numeric(value) else ())
        if not array.size:
            yield f"{key} = {value}", 1.0
        elif key.endswith("quat") and array.shape == (4,):
            yield (
                f"{key} (angle, deg)",
                float(np.degrees(2 * np.arctan2(np.linalg.norm(array[:3]), abs(array[3])))),
            )
        elif array.ndim == 1:
            yield f"{key} (length)", float(np.linalg.norm(array))
        symmetric = array.ndim == 2 and np.array_equal(array, array.T)
        for index, element in np.ndenumerate(array):
            if not (symmetric and index[0] > index[1]):
                yield ".".join([key, *map(str, index)]), float(element)


def _is_numeric(value: object) -> bool:
    return all(map(_is_numeric, value)) if isinstance(value, list | tuple) else isinstance(value, int | float)


def drivers(inputs: Mapping[str, Array], failed: NDArray[np.bool_], strain: Array) -> list[Driver]:
    """The inputs that varied, the strongest first.

    The separation catches an input that fails at both of its ends, which a correlation would miss.
    """
    varied = {name: values for name, values in inputs.items() if np.ptp(values) > 0}
    failures, runs, found = int(failed.sum()), len(failed), []
    mixed = 0 < failures < runs
    for name, values in varied.items():
        correlation = float(np.corrcoef(_ranks(values), _ranks(strain))[0, 1]) if np.ptp(strain) > 0 else 0.0
        separation = (
            np.abs(_below(values, values[failed]) - _below(values, values[~failed])).max() if mixed else 0.0
        )
        chance = min(
            special.kolmogorov(separation * np.sqrt(failures * (runs - failures) / runs)),
            special.erfc(abs(correlation) * np.sqrt((runs - 1) / 2)),
        )
        # Two tests of each input share the allowed chance of a false alarm.
        significant = 2 * len(varied) * chance < 1 - CONFIDENCE
        found.append(Driver(name, float(separation), correlation, bool(significant)))
    return sorted(found, key=lambda driver: (-driver.separation, -abs(driver.correlation)))


def _below(values: Array, sample: Array) -> Array:
    return np.asarray(np.searchsorted(np.sort(sample), values, side="right") / len(sample))


def _ranks(values: Array) -> Array:
    """Ties share a rank."""
    return _below(values, values) - _below(-values, -values)
