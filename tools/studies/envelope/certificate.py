"""A scenario's bound, checked against its rig's own limits and against simulated runs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from airbearing.core.vector import Array
from airbearing.drivers.devices.gyro import Gyro
from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import Rig
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import Scenario
from airbearing.tools.run.sections.envelope import Envelope
from airbearing.tools.studies.envelope.testbed import Bound, Design, NotCertified, bound, design_of
from airbearing.tools.studies.envelope.trials import outside_torque_nm, trials

_MOST_LAG_RAD = 0.25
"""The phase that sampling and delay may cost at the law's fastest frequency."""
_ROUNDING_RAD = 1e-7


@dataclass
class Certificate:
    limits: Envelope
    reason: str = ""
    """Why it is not certified; empty if it is."""
    design: Design | None = None
    bound: Bound | None = None
    runs_rad: list[Array] = field(default_factory=list)
    """Each simulated run's error at the bound's times; NaN beyond the run's end."""
    warnings: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    @property
    def largest_share(self) -> float | None:
        """Of the bound, that any simulated run reached."""
        if self.bound is None or not self.runs_rad:
            return None
        return float(np.nanmax(np.divide(self.runs_rad, self.bound.error_rad + _ROUNDING_RAD)))


def certify(scenario: Scenario, runs: int | None = None) -> Certificate:
    if "envelope" not in scenario.sections:
        keys = ", ".join(Envelope.__struct_fields__)
        raise (scenario.key / "envelope").error(f"is missing: add the table, with {keys}")
    assembly, rig = Assembly(Plan(scenario)), scenario.rig
    certificate = Certificate(scenario.sections["envelope"], left_out=_left_out(rig))
    try:
        certificate.design = _design(assembly)
        certificate.bound = found = bound(certificate.design, certificate.limits)
        certificate.warnings = list(_understated(assembly, certificate.limits, found))
        _check_rig(rig, certificate.design, found)
        for trial in trials(scenario, certificate.limits, found, runs):
            certificate.runs_rad.append(trial.error_rad)
            if trial.fault:
                raise NotCertified(f"a simulated run within the limits ended in a fault: {trial.fault}")
        if (share := certificate.largest_share or 0.0) > 1:
            raise NotCertified(
                f"a simulated run reached {share:.3g} times the bound, so the table understates the rig's "
                "noise, friction or outside torque, or something else that the bound leaves out matters"
            )
    except NotCertified as reason:
        certificate.reason = str(reason)
    return certificate


def _design(assembly: Assembly) -> Design:
    law = assembly.cycle.context.active.law
    if law.name != "eigenaxis":
        raise NotCertified(f"the bound is for the law 'eigenaxis', and the scenario flies '{law.name}'")
    if (actuators := str(assembly.cycle.catalogue.control.actuators).lower()) != "wheels":
        raise NotCertified(f"the bound is for wheels, and the scenario's actuators are '{actuators}'")
    return design_of(assembly.plan.scenario.rig, law.gains.k1, law.gains.k2, law.gains.saturation_rad)


def _lag_s(rig: Rig) -> float:
    if not rig.of(Gyro):
        raise (rig.key / "gyro").error("is missing, and the bound takes the rate as measured")
    gyro = rig.of(Gyro)[0]
    held_s = 0.5 / rig.reading_rate_hz(gyro)
    return held_s + gyro.delay_s + max((wheel.lag_s for wheel in rig.of(Wheel)), default=0.0)


def _check_rig(rig: Rig, design: Design, found: Bound) -> None:
    fastest_rad_s = max(design.k2, math.sqrt(design.k1 / design.saturation_rad))
    if _lag_s(rig) * fastest_rad_s > _MOST_LAG_RAD:
        raise NotCertified(
            "the bound assumes continuous control, but sampling, delay and motor lag add up to "
            f"{_lag_s(rig):.3g} s, and these gains allow {_MOST_LAG_RAD / fastest_rad_s:.3g} s"
        )
    if found.rate_rad_s > rig.limits.rate_rad_s:
        raise NotCertified(
            f"the rate may reach {math.degrees(found.rate_rad_s):.3g} deg/s, which would trip the rig's "
            f"limit of {math.degrees(rig.limits.rate_rad_s):.3g}"
        )
    if rig.body.bearing != "yaw" and found.error_rad.max() > rig.tilt_limit_rad:
        raise NotCertified(
            f"the error may reach {math.degrees(found.error_rad.max()):.3g} deg about any axis, past the "
            f"rig's tilt limit of {math.degrees(rig.tilt_limit_rad):.3g}"
        )


def _understated(assembly: Assembly, limits: Envelope, found: Bound) -> Iterator[str]:
    """Where the scenario itself is outside its own table, so that the bound does not cover its run."""
    assert assembly.simulator is not None
    scenario, world = assembly.plan.scenario, assembly.simulator.world
    truth, body = world.settings, world.plant.body
    ratio = np.linalg.solve(world.rig.inertia_less_wheels_kg_m2, scenario.rig.inertia_less_wheels_kg_m2)
    steady_nm = math.hypot(*truth.external_torque_nm)
    for name, own, what in (
        ("disturbance_nm", steady_nm + outside_torque_nm(world.rig, found.rate_rad_s), "outside torque"),
        ("initial_rate_rad_s", math.hypot(*truth.rate_rad_s), "initial rate"),
        ("initial_momentum_nms", math.hypot(*body["momentum_lab_nms"]), "initial momentum"),
        ("actuator_error", np.linalg.norm(ratio - np.eye(3), 2), "error of inertia"),
    ):
        if own > getattr(limits, name) * (1 + 1e-6) + 1e-12:
            yield f"{name} is {getattr(limits, name):.3g}, but the scenario's own {what} can be {own:.3g}"
    if any(str(entry.get("name")).lower() in ("law", "gains", "actuators") for entry in scenario.commands):
        yield "the scenario changes its law, gains or actuators in flight; the bound is for the first ones"


def _left_out(rig: Rig) -> list[str]:
    return [
        f"Sampling, gyro delay and motor lag: {1e3 * _lag_s(rig):.3g} ms in all on this rig.",
        "Wheel friction that is not fed forward, gravity and drag, beyond what disturbance_nm includes.",
        "Sensor and estimator errors beyond the table's, which are hard limits, not standard deviations.",
        "A step of the target after the start: the bound starts again from there.",
        "Flexure, failed devices, and speed that spare wheels hold against each other.",
        "All time after the horizon, since the outside torque keeps adding momentum.",
    ]
