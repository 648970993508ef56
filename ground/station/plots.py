"""What can be plotted, what is plotted at first, and the points that a page is sent."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from airbearing.core.channels import Channel, Column
from airbearing.core.messages import ARMED
from airbearing.ground.flight_record import FlightRecord
from airbearing.ground.playback import Playback
from airbearing.ground.quantities import Limit, limits_of, shown_as

MAX_BUCKETS = 4000
_MAX_LINES = 32
_FIRST_PLOTS = 6

# In order of interest; the first few that suit the run are shown.
_TITLES = {
    "/state.error_rad": "Pointing error",
    "/state.rate_rad_s": "Body rate",
    "/state.tilt_rad": "Tilt",
    "/mirror.angle_rad": "Mirror angles",
    "/position_sensor.offset_m": "Beam offset",
    "/cmg.gimbal_angle_rad": "Gimbal angles",
    "/wheel.speed_rad_s": "Wheel speeds",
    "/thrusters.gas_kg": "Gas used",
    "/state.delivered_torque_nm": "Control torque",
    "/thruster_command.open_s": "Thruster pulses",
    "/cmgs.singularity_measure": "Singularity measure",
    "/deck.angle_rad": "Deck angle",
    "/slider.position_m": "Sliders",
    "/estimator.attitude_sigma_lab_rad": "Attitude uncertainty, 1σ",
    "/state.stored_momentum_nms": "Stored momentum",
    "/estimator.bias_rad_s": "Gyro bias",
    "/learnt.disagreement_rad": "Sensor offsets",
    "/learnt.noise_ratio": "Sensor noise, over the rig's",
    "/learnt.delay_s": "Unstated delay",
    "/timing.work_us": "Work per tick",
}
_NEEDS_ONE_OF = {
    "/state.error_rad": ("wheel", "cmg", "thruster"),
    "/state.delivered_torque_nm": ("wheel", "cmg", "thruster"),
    "/state.stored_momentum_nms": ("wheel", "cmg"),
}


class Plot(Struct):
    id: str
    channel: str
    field: str
    title: str
    unit: str
    factor: float
    lines: list[str]
    stepped: bool
    limits: list[Limit]


def catalogue(record: FlightRecord) -> dict[str, Plot]:
    rig, channels = record.header.rig, record.channels.values()
    plots = (_plot(rig, channel, column) for channel in channels for column in channel.columns)
    return {plot.id: plot for plot in plots if plot.lines and plot.field != "t_ns"}


def first_plots(record: FlightRecord, plots: dict[str, Plot]) -> list[str]:
    telling = (name for name in _TITLES if name in plots and _tells_something(record, plots[name]))
    return list(itertools.islice(telling, _FIRST_PLOTS))


def _tells_something(record: FlightRecord, plot: Plot) -> bool:
    """A log shows whether it is always zero. Of a live run, only the rig is known."""
    rig = record.header.rig
    if plot.field == "tilt_rad" and rig["body"]["bearing"] == "yaw":
        return False
    if isinstance(record, Playback):
        _, *lines = points(record, plot, *record.span_s, bucket_s=1.0)
        return bool(np.nan_to_num(lines).any())
    return plot.id not in _NEEDS_ONE_OF or any(kind in rig for kind in _NEEDS_ONE_OF[plot.id])


def points(
    record: FlightRecord, plot: Plot, from_s: float, to_s: float, bucket_s: float
) -> list[list[float]]:
    """The times, then each line's values."""
    flags = _flags_of(record.channels[plot.channel], plot)
    columns = record.window(plot.channel, from_s, to_s, [plot.field, *flags])
    if not len(t_s := columns.get("t_s", np.empty(0))):
        return [[] for _ in range(1 + len(plot.lines))]
    values = columns[plot.field] * plot.factor
    for flag in flags:
        values[columns[flag] != (ARMED if flag == "mode" else True)] = np.nan
    values = values.reshape(len(t_s), -1)[:, :_MAX_LINES]
    t_s, values = thinned(np.maximum(t_s, from_s), values, max(bucket_s, (t_s[-1] - from_s) / MAX_BUCKETS))
    if record.channels[plot.channel].sparse and plot.stepped:
        # A log holds such a channel only where it changes.
        t_s, values = (
            np.append(t_s, max(t_s[-1], min(to_s, record.span_s[1]))),
            np.vstack([values, values[-1]]),
        )
    return [t_s.tolist(), *values.T.tolist()]


def thinned(
    t_s: NDArray[np.float64], values: NDArray[np.float64], bucket_s: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each line's lowest and highest in every bucket, so that no spike is lost.

    Buckets are fixed in time, so a plot that scrolls does not shimmer, and only its newest need be sent.
    """
    starts = np.flatnonzero(np.diff(np.floor(t_s / bucket_s), prepend=-np.inf))
    if len(t_s) <= 2 * len(starts):
        return t_s, values
    ends = np.append(starts[1:], len(t_s)) - 1
    lowest, highest = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    rising = values[starts] <= values[ends]
    pairs = np.stack([np.where(rising, lowest, highest), np.where(rising, highest, lowest)], axis=1)
    return np.stack([t_s[starts], t_s[ends]], axis=1).ravel(), pairs.reshape(-1, values.shape[1])


def _flags_of(channel: Channel, plot: Plot) -> list[str]:
    """The fields that say whether a value means anything. Where it does not, its line has a gap."""
    if plot.id in ("/state.error_rad", "/state.rate_error_rad_s"):
        return ["guided", "mode"]
    is_reading = any(column.name == "valid" for column in channel.columns)
    return ["valid"] if is_reading and plot.unit else []


def _plot(rig: dict[str, Any], channel: Channel, column: Column) -> Plot:
    stem, unit, factor = shown_as(channel.name, column.name)
    name = f"{channel.name}.{column.name}"
    title = _TITLES.get(name, f"{channel.name[1:]}: {stem}".replace("_", " "))
    axes: list[Sequence[str]] = [] if channel.devices is None else [channel.devices]
    for size in column.shape:
        named = size == 3 or (size == 4 and stem.endswith("quat"))
        axes.append("xyzw"[:size] if named and "wheel" not in stem else [str(at) for at in range(size)])
    lines = [" ".join(parts) for parts in itertools.islice(itertools.product(*axes), _MAX_LINES)]
    stepped = "f" not in column.type or channel.sparse
    limits = limits_of(rig, channel.name, column.name)
    return Plot(name, channel.name, column.name, title, unit, factor, lines, stepped, limits)
