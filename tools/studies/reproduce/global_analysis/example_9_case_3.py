"""Example 9, case 3: sensitivity to stored momentum, outside torque, and errors of actuator and feedback.

From case 1's initial set, with the target at rest. Stored momentum is 30% of a wheel's capacity, and the
outside torque 10% of a wheel's.
"""

from airbearing.tools.studies.envelope.lyapunov import Sizes, UpperEstimate, upper_estimate
from airbearing.tools.studies.envelope.model import Model
from airbearing.tools.studies.reproduce import Result, Row, holds, near
from airbearing.tools.studies.reproduce.global_analysis import _example_9 as common
from airbearing.tools.studies.reproduce.global_analysis._example_9 import (
    DESIGNED_RAD,
    ROUND_RAD,
    START,
    Expected,
    model,
)

_CASES = {
    "Stored momentum": ({"gyroscopic": 0.5385}, 1.057, Expected((1.324, 0.544, 0.056), 3.663, 3.347)),
    "Momentum and torque": (
        {"gyroscopic": 0.5385, "torque": 0.2823},
        1.355,
        Expected((1.605, 1.037, 0.528), 0.0791, 0.0646),
    ),
    "10% acceleration error": ({"acceleration": 0.1}, 1.005, Expected((1.445, 0.766, 0.206), 4.471, 4.104)),
    "30% acceleration error": ({"acceleration": 0.3}, 1.048, Expected((1.838, 1.508, 1.197), 20.4, 17.3)),
    "30% feedback error": ({"feedback": 0.3}, 1.3, Expected((1.590, 1.009, 0.490), 5.744, 5.206)),
}
_EDGES = [
    ("acceleration", 0.324, True),
    ("acceleration", 0.326, False),
    ("feedback", 0.61, True),
    ("feedback", 0.625, False),
]


def run() -> Result:
    rows: list[Row] = []
    estimates: dict[str, common.Estimate] = {}
    for name, (sizes, cap, expected) in _CASES.items():
        rounded, designed = (_estimate(model(each), **sizes) for each in (ROUND_RAD, DESIGNED_RAD))
        estimates[name] = rounded
        rows.append(near(f"{name}: rate cap", rounded.surfaces.cap, cap, abs=0.001))
        rows += common.rows(name, rounded, designed, expected)
    stable = estimates["30% acceleration error"].steady_rad < 1e-6
    rows.append(holds("Stable with 30% acceleration error", stable, stated="yes"))
    for kind, size, converges in _EDGES:
        certified = _estimate(model(ROUND_RAD), **{kind: size}).steady_rad < 1e-6
        rows.append(holds(f"Convergence certified with {size:.1%} {kind} error", certified, converges))
    return Result(rows, [common.plot("Bounds under perturbations", estimates)])


def _estimate(
    nominal: Model,
    gyroscopic: float = 0.0,
    torque: float = 0.0,
    acceleration: float = 0.0,
    feedback: float = 0.0,
) -> UpperEstimate:
    def disturbance(sizes: Sizes) -> object:
        return gyroscopic * sizes.rate + nominal.a1 * (
            torque + acceleration * sizes.command + feedback * sizes.feedback
        )

    return upper_estimate(nominal, START, disturbance)
