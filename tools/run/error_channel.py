"""The channel `/error`, which is worked out from a run's state and truth."""

import numpy as np

from airbearing.core.channels import Channel, Columns, Frame
from airbearing.core.records import layout
from airbearing.core.rotation import Quat, compose, conjugate, unrotate, vector_part
from airbearing.core.vector import Array, Vec


def _error_channel() -> Channel:
    frame = Frame("judge")
    fields = ("attitude_rad", "goal_rad", "rate_error_rad_s", "estimate_rad", "tilt_rad", "rate_rad_s")
    frame.record("/error", layout(**dict.fromkeys(fields, float)))
    return frame.channels[0]


ERROR = _error_channel()
"""From the reference, from the goal, and of the estimate; with tilt and rate. By the truth, if any."""


def _between(origin: Array, q: Array) -> Quat:
    return compose(conjugate(Quat(*origin.T)), Quat(*q.T))


def _angle_rad(turn: Quat) -> Array:
    return np.asarray(2 * np.arctan2(np.linalg.norm(vector_part(turn), axis=0), np.abs(turn.w)))


def angle_between_rad(a: Array, b: Array) -> Array:
    """Row by row, for two arrays of quaternions."""
    return _angle_rad(_between(a, b))


def errors_of(state: Columns, truth: Columns | None) -> Columns:
    """The channel's columns, from rows of state and truth that share their times."""
    q, rate_rad_s = (truth or state)["quat"], (truth or state)["rate_rad_s"]
    turn = _between(state["reference_quat"], q)
    reference_rad_s = np.transpose(unrotate(turn, Vec(*state["reference_rate_rad_s"].T)))
    errors = {
        "attitude_rad": _angle_rad(turn),
        "goal_rad": angle_between_rad(state["goal_quat"], q),
        "rate_error_rad_s": np.linalg.norm(rate_rad_s - reference_rad_s, axis=1),
    }
    for name, values in errors.items():
        for flag, stem in (("follows_target", "target"), ("matches_target", "match")):
            if truth is not None:
                by_target = truth[f"{stem}_rate_error_rad_s" if "rate" in name else f"{stem}_error_rad"]
                values = np.where(state[flag] & np.isfinite(by_target), by_target, values)
        errors[name] = np.where(state["guided"], values, np.nan)
    known = state["attitude_known"] & (truth is not None)
    return {
        "t_s": state["t_s"],
        **errors,
        "estimate_rad": np.where(known, angle_between_rad(state["quat"], q), np.nan),
        "tilt_rad": 2 * np.arctan2(np.hypot(q[:, 0], q[:, 1]), np.hypot(q[:, 2], q[:, 3])),
        "rate_rad_s": np.linalg.norm(rate_rad_s, axis=1),
    }
