"""What the three cases of example 9 share."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Unpack

import numpy as np

from airbearing.tools.studies.envelope.lyapunov import UpperEstimate
from airbearing.tools.studies.envelope.model import Cylinder, Model, eigenaxis_model
from airbearing.tools.studies.envelope.three_mode import ThreeModeEstimate
from airbearing.tools.studies.reproduce import Curve, Plot, Row, near
from airbearing.tools.studies.reproduce.rows import Notes

START = Cylinder(error_rad=2.0, rate=1.0)
ON_TARGET_RAD = 0.01
ROUND_RAD = 0.1
"""The saturation angle that the paper's numbers in example 9 imply."""
DESIGNED_RAD = 0.0831562
"""The saturation angle of example 8."""
TIMES = np.linspace(0, 6, 241)

Estimate = UpperEstimate | ThreeModeEstimate


class Expected(NamedTuple):
    errors_rad: tuple[float, float, float]
    """At τ = 1, 2 and 3."""
    end: float
    """The time to get on target, or else the steady bound."""
    end_as_designed: float


def model(saturation_rad: float, target_rate: float = 0.0) -> Model:
    return eigenaxis_model(1 / saturation_rad, saturation_rad, target_rate)


def angle(quantity: str, ours_rad: float, expected_rad: float, **notes: Unpack[Notes]) -> Row:
    return near(f"{quantity}, rad", ours_rad, expected_rad, rel=0.01, abs=0.001, **notes)


def rows(name: str, rounded: Estimate, designed: Estimate, expected: Expected) -> Iterator[Row]:
    for time, error_rad in enumerate(expected.errors_rad, 1):
        yield angle(f"{name}: bound at τ = {time}", rounded(time)[0], error_rad)
    for estimate, end, which in (
        (rounded, expected.end, ""),
        (designed, expected.end_as_designed, ", example 8's φs"),
    ):
        time_on_target = estimate.time_to(ON_TARGET_RAD)
        if math.isinf(time_on_target):
            yield angle(f"{name}: steady bound{which}", estimate.steady_rad, end)
        else:
            # Near the edge of stability the decay is slow, and its time sensitive.
            yield near(f"{name}: τ to 0.01 rad{which}", time_on_target, end, abs=0.3 if end > 10 else 0.02)


def plot(title: str, estimates: dict[str, Estimate], *others: Curve) -> Plot:
    curves = [Curve(name, TIMES, estimate(TIMES)) for name, estimate in estimates.items()]
    return Plot(title, "normalised time τ", "error, rad", [*curves, *others])
