"""The fine mirror: integral control on two 400 Hz cameras.

The paper says that this law was still being developed; g = 0.25 and the frame of delay are ours. The judged
figures call the product's loop with an ideal mirror and exact centroids. The sampled ones are from the
simulated bench, with rendered frames and the tracker in the loop.
"""

import math

import numpy as np
from numpy.typing import NDArray

from airbearing.flight.optics.cycle import MirrorGains, OpticsCycle
from airbearing.tools.run.optics.table import OpticalTable
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.studies.reproduce import Curve, Plot, Result, near

_FRAME_S, _ROTOR_HZ = 1 / 400, 2500 / 60
_STEP_RAD, _RAMP_RAD_S = 3e-4, 1e-2
_AFTER_STEP = (1, 1, 0.75, 0.5, 0.3125, 0.1875)


def _errors_rad(targets_rad: NDArray[np.float64]) -> NDArray[np.float64]:
    """At each frame, whose reading arrives as the next one is taken."""
    cycle = OpticsCycle(load_scenario("relay").rig, MirrorGains())
    cameras, command = cycle.bus.readings["narrow_camera"], cycle.bus.commands["mirror"][1]
    command["steer"], errors_rad = True, []
    for frame, target_rad in enumerate(targets_rad):
        t_ns, beam_rad = round(frame * _FRAME_S * 1e9), float(command["angle_rad"][0])
        errors_rad.append(target_rad - beam_rad)
        cycle.tick(t_ns)
        cameras["t_ns"], cameras["valid"], cameras["azimuth_rad"] = t_ns, True, (beam_rad, target_rad)
    return np.array(errors_rad)


def _sampled() -> tuple[list[float], float, float]:
    """The error at each frame after a step, the lag on a ramp, and the gain on the rotors' line in dB."""
    table = OpticalTable("fine")
    table.run(0.1 - 0.0002)
    table.setting["target_rad"] = _STEP_RAD, 0.0
    after_step = -table.run(0.1)[0].real[[math.ceil(12.5 * frame) for frame in range(12)]] / _STEP_RAD
    table.setting["t_ns"], table.setting["target_rate_rad_s"] = table.t_ns + 50_000_000, (_RAMP_RAD_S, 0.0)
    lag_s = -table.run(0.1)[0].real[-250::25].mean() / _RAMP_RAD_S
    table.setting["target_rad"] = table.setting["target_rate_rad_s"] = 0.0
    return after_step.tolist(), float(lag_s), -20 * math.log10(abs(1 + table.loop_gain(_ROTOR_HZ)))


def run() -> Result:
    frames, (sampled_step, sampled_lag_s, sampled_db) = np.arange(400), _sampled()
    after_step = _errors_rad(np.full(12, _STEP_RAD)) / _STEP_RAD
    rows = [
        near(
            f"Error at frame {at} of a unit step",
            after_step[at],
            expected,
            abs=1e-9,
            sampled=sampled_step[at],
        )
        for at, expected in enumerate(_AFTER_STEP)
    ]
    lag_s = _errors_rad(frames * _FRAME_S * 1e-3)[-1] / 1e-3
    rows.append(near("Lag on a ramp, s", lag_s, 0.01, abs=1e-9, sampled=sampled_lag_s))
    line_rad = _STEP_RAD * np.sin(math.tau * _ROTOR_HZ * _FRAME_S * frames)
    gain_db = 20 * math.log10(_errors_rad(line_rad)[-192:].std() / line_rad[-192:].std())
    remark = "This loop makes the rotors' line worse; that line is the jitter mirror's job."
    rows.append(near("Gain at 41.67 Hz, dB", gain_db, 3, abs=0.5, sampled=sampled_db, remark=remark))
    curves = [
        Curve("ideal", frames[:12], after_step),
        Curve("with pixels", frames[:12], sampled_step, "points"),
    ]
    return Result(rows, [Plot("Error after a unit step", "frame", "share of the step", curves)])
