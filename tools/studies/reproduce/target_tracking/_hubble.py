"""The built-in scenario with the paper's cases laid over it."""

from typing import Any

from airbearing.tools.library.index import built_ins
from airbearing.tools.run.scenario import Scenario, load_scenario
from airbearing.tools.run.simulation import Result

ORBIT = {"truth.target.orbit_period_s": 5760.0, "control.observer.orbit_period_s": 5760.0}


def set_up(noise_deg: float, changes: dict[str, Any] | None = None) -> Scenario:
    """`noise_deg` is the paper's, which is 3σ. Without noise the chaser starts at the identity."""
    case: dict[str, Any] = {"rig.relative_attitude.0.noise_deg": noise_deg / 3}
    if not noise_deg:
        case |= {"truth.quat": [0.0, 0.0, 0.0, 1.0], "log.rate_hz": 0.1}
    return load_scenario(built_ins("scenario")["hubble"], case | (changes or {}))


def final_errors(run: Result) -> tuple[float, float]:
    """By the truth, in degrees and degrees a second."""
    values = {outcome["name"]: outcome["value"] for outcome in run.summary["requirements"]}
    return values["final_error_deg"], values["final_rate_error_deg_s"]
