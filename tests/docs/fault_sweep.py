"""Every injectable fault, at random moments of a slew that tips the platform."""

from functools import cache
from typing import NamedTuple, get_args, get_type_hints

import numpy as np
from scipy.optimize import nnls

from airbearing.core.commands import CommandError
from airbearing.sim_hw.injection import Inject
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.support import ARM, at

MOMENTS = 20
RIGS = {
    "4 wheels": "serial-wheels",
    "3 wheels": "serial-wheels",
    "4 CMGs": "serial-cmgs",
    "6 valves": "serial-thrusters",
}
SLEW = at(2, "slew", yaw_deg=30, pitch_deg=20, roll_deg=-15)
SPIKE_AND_BIAS = {
    "gyro": (3, 0.03),
    "attitude_sensor": (0.3, 0.05),
    "accelerometer": (5, 1),
    "wheel": (5000, 50),
    "cmg": (1, 0.3),
    "thruster": (1, 1),
}
PUSH = {"torque_nm": [0, 0.1, 0], "duration_s": 2}


class Case(NamedTuple):
    rig: str
    kind: str
    fault: str

    @property
    def arguments(self):
        spike, bias = SPIKE_AND_BIAS.get(self.kind, (None, None))
        size = {"spike": spike, "bias": bias, "delay": 0.5, "late": 0.2}.get(self.fault)
        return {"fault": self.fault} | (PUSH if self.fault == "push" else {"size": size} if size else {})

    @property
    def label(self):
        size = self.arguments.get("size")
        return (
            f"{self.fault} {size:g}"
            if size
            else "push 0.1 N m for 2 s"
            if self.fault == "push"
            else self.fault
        )


class Flight(NamedTuple):
    faults: list[str]
    outcome: str
    rate_left_deg_s: float
    preventable: bool


@cache
def scenario_for(rig):
    scenario = load_scenario(RIGS[rig], {"truth.rate_deg_s": [0, 0, 0], "require": {}})
    if rig == "3 wheels":
        return scenario.changed(
            {"rig.wheel": scenario.rig.document()["wheel"][:3], "truth.wheel_speed_rpm": 300}
        )
    return scenario


@cache
def moments_s(rig):
    events = simulate(scenario_for(rig), {"command": [ARM, SLEW]}, keep=[]).events
    start_s, *_, end_s = (event.t_s for event in events if event.name == "slew")
    return np.random.default_rng(0).uniform(start_s, end_s, MOMENTS).round(2).tolist()


def cases():
    """All that `inject` takes. The rig with three wheels has the sensors of that with four."""
    for name in RIGS:
        rig = scenario_for(name).rig
        for kind in ["wheel"] if name == "3 wheels" else [*rig.devices, ""]:
            for fault in get_args(get_type_hints(Inject)["fault"]):
                case, device = Case(name, kind, fault), rig.devices[kind][0].name if kind else ""
                try:
                    Inject(device=device, **case.arguments).check(rig)
                except CommandError:
                    continue
                if fault != "lost_link" or not kind:
                    yield case


def fly(case, number):
    """Each moment has its own seed, and the devices of a kind take turns."""
    scenario, t_s = scenario_for(case.rig), moments_s(case.rig)[number]
    devices = scenario.rig.devices.get(case.kind, ())
    device = devices[number % len(devices)] if devices else None
    inject = at(t_s, "inject", device=device.name if device else "", **case.arguments)
    changes = {"command": [ARM, SLEW, inject], "duration_s": t_s + 10, "seed": number}
    result = simulate(scenario, changes, keep=["truth"])
    summary, truth = result.summary, result["truth"]
    modes = [event for event in result.events if event.kind == "mode"]
    outcome = (
        "flies on"
        if summary["final_mode"] == "armed"
        else "stopped"
        if "rest" in modes[-1].text
        else "let go"
    )
    outcome = "braking" if "it ended while still braking" in summary["caveats"] else outcome
    hit_s = summary["impacts"][0]["t_s"] if summary["impacts"] else np.inf
    outcome = "met the stop" if hit_s < np.inf else outcome
    rate_rad_s = truth["rate_rad_s"][np.searchsorted(truth["t_s"], min(modes[-1].t_s, hit_s - 0.015))]
    preventable = (
        hit_s < np.inf
        and case.fault != "lost_link"
        and could_slow(scenario.rig, device, case.fault, rate_rad_s)
    )
    faults = list(dict.fromkeys(fault["name"] for fault in summary["faults"] if fault["action"] != "warn"))
    faults = faults or [fault["name"] for fault in summary["faults"]]
    return Flight(faults[:1], outcome, np.degrees(np.linalg.norm(rate_rad_s)), preventable)


def could_slow(rig, failed, fault, rate_rad_s):
    """Whether any use of the other actuators could have taken a third off the rate about the tipping axes."""
    if failed is None or failed.KIND not in ("wheel", "thruster"):
        return True
    others = [device for device in rig.devices[failed.KIND] if device is not failed]
    if failed.KIND == "wheel":
        torques = [sign * np.array(wheel.axis) for wheel in others for sign in (1, -1)]
    else:
        # A valve that cancels a leak has nothing left to give.
        torques = [
            v.torque_nm for v in others if fault != "stuck" or np.dot(v.torque_nm, failed.torque_nm) >= 0
        ]
    changes = np.linalg.solve(rig.body.inertia_kg_m2, np.transpose(torques))
    # Yaw counts a little, since it has a limit too.
    weights = np.array([1, 1, 0.2])
    return nnls(changes * weights[:, None], -rate_rad_s * weights)[1] < np.linalg.norm(rate_rad_s[:2]) * 2 / 3
