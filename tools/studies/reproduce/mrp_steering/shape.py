"""Figure 2: how ω_max, K₁ and K₃ shape the commanded rate."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from airbearing.core.vector import ZERO, Array
from airbearing.tools.studies.reproduce import Curve, Plot, Result, below, holds, near
from airbearing.tools.studies.reproduce._continuous import BareLaw
from airbearing.tools.studies.reproduce.mrp_steering._table import set_up

_BASE = {"max_rate_deg_s": 1.0, "k1": 0.1, "k3": 0.0}
_VARIED = {"max_rate_deg_s": (0.5, 1.0, 2.0), "k1": (0.02, 0.1, 0.5), "k3": (0.0, 1.0, 10.0)}
_LABELS = {"max_rate_deg_s": "ω_max", "k1": "K₁", "k3": "K₃"}
_SIGMA = np.linspace(0.0, 0.999, 200)
_SMALL = 1e-7


def _command_rad_s(changes: dict[str, float], sigmas: Array) -> Array:
    """−f(σ), for rows of σ."""
    law, commands = BareLaw(set_up(_BASE | changes)), []
    for q in Rotation.from_mrp(sigmas).as_quat():
        law.torque_nm(q, ZERO)
        commands.append(law.values["rate_command_rad_s"].copy())
    return np.array(commands)


def _f_rad_s(changes: dict[str, float], sigma: Array) -> Array:
    return -_command_rad_s(changes, np.outer(sigma, (1.0, 0.0, 0.0)))[:, 0]


def run() -> Result:
    shapes = {
        (gain, v): np.degrees(_f_rad_s({gain: v}, _SIGMA)) for gain, values in _VARIED.items() for v in values
    }
    rows = [
        below(
            f"ω_max = {limit:g} deg/s: largest command",
            shapes["max_rate_deg_s", limit].max(),
            limit,
            stated=limit,
        )
        for limit in _VARIED["max_rate_deg_s"]
    ]
    for gain in ("k1", "k3"):
        for value in _VARIED[gain]:
            slope, k1 = _f_rad_s({gain: value}, np.array([_SMALL]))[0] / _SMALL, (_BASE | {gain: value})["k1"]
            rows.append(
                near(f"{_LABELS[gain]} = {value:g}: slope at zero, 1/s", slope, k1, rel=1e-6, stated="K₁")
            )
    reached = [_SIGMA[np.argmax(shapes["k3", value] > 0.9)] for value in _VARIED["k3"]]
    remark = "Nine tenths of it at σ = {:.2f}, {:.2f} and {:.2f}.".format(*reached)
    sooner = reached[0] > reached[1] > reached[2] > 0
    rows.append(holds("A larger K₃ nears the limit sooner", sooner, stated="yes", remark=remark))

    odd = np.allclose(_f_rad_s({"k3": 1.0}, -_SIGMA), -np.radians(shapes["k3", 1.0]), rtol=0, atol=1e-15)
    remark = "The note calls f even, but its condition σᵀf > 0 and its equation 18 both make it odd."
    rows.append(holds("f is odd", odd, stated="even", partly=True, remark=remark))
    diagonal_rad_s = np.linalg.norm(_command_rad_s({"k1": 1e4}, np.full((1, 3), 0.5)))
    remark = "The limit holds about each axis, so the rate itself can be √3 times as large."
    share = float(diagonal_rad_s / math.radians(_BASE["max_rate_deg_s"]))
    rows.append(
        near("Largest rate about a diagonal, over ω_max", share, math.sqrt(3), rel=1e-4, remark=remark)
    )
    plots = []
    for gain, label in _LABELS.items():
        curves = [Curve(f"{label} = {value:g}", _SIGMA, shapes[gain, value]) for value in _VARIED[gain]]
        plots.append(Plot(f"The effect of {label}", "σ", "f(σ), deg/s", curves))
    return Result(rows, plots)
