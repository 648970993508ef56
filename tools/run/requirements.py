"""A scenario's `[require]` table, and the running statistics that decide it."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from airbearing.core.channels import Channel, Columns, full_name
from airbearing.core.errors import spelt, suggestion
from airbearing.core.tables import Key, NonNegative, Table, Word
from airbearing.core.units import spellings
from airbearing.core.vector import Array


class ChannelLimit(Table, kw_only=True):
    name: str
    field: str
    """In any unit of its kind, which is then the unit of the limits."""
    index: int | None = None
    """One element of an array. Without it: a vector's length, and every device on its own."""
    statistic: Literal["max", "min", "rms", "mean", "final"] = "max"
    from_s: NonNegative = 0.0
    to_s: NonNegative = math.inf
    at_most: float = math.inf
    at_least: float | None = None

    def __post_init__(self) -> None:
        self.name = full_name(self.name)
        if self.at_most == math.inf and self.at_least is None:
            raise ValueError("needs at_most or at_least")


class Require(Table, kw_only=True):
    final_error_deg: NonNegative | None = None
    final_rate_error_deg_s: NonNegative | None = None
    after_s: NonNegative = 0.0
    """From when the next two count."""
    max_error_deg: NonNegative | None = None
    rms_error_deg: NonNegative | None = None
    max_tilt_deg: NonNegative | None = None
    max_rate_deg_s: NonNegative | None = None
    max_missed_ticks: int | None = None
    final_mode: Literal["standby", "armed", "safe"] | None = None
    faults: tuple[Word, ...] = ()
    """Faults that must be raised. They do not fail the run."""
    impact: bool | None = None
    """Whether a simulated platform must meet its tilt stop, or must not. By default, not while driven."""
    channel: tuple[ChannelLimit, ...] = ()

    def limits(self) -> dict[str, ChannelLimit]:
        """By the names under which they are reported."""
        named: dict[str, tuple[str, Any, float]] = {
            "final_error_deg": ("goal_deg", "final", 0.0),
            "final_rate_error_deg_s": ("rate_error_deg_s", "final", 0.0),
            "max_error_deg": ("attitude_deg", "max", self.after_s),
            "rms_error_deg": ("attitude_deg", "rms", self.after_s),
            "max_tilt_deg": ("tilt_deg", "max", 0.0),
            "max_rate_deg_s": ("rate_deg_s", "max", 0.0),
        }
        limits = {
            label: ChannelLimit(name="/error", field=field, statistic=kind, from_s=from_s, at_most=at_most)
            for label, (field, kind, from_s) in named.items()
            if (at_most := getattr(self, label)) is not None
        }
        for limit in self.channel:
            element = "" if limit.index is None else f"[{limit.index}]"
            since = f" from {limit.from_s:g} s" if limit.from_s > 0 else ""
            until = f" to {limit.to_s:g} s" if limit.to_s < math.inf else ""
            label = f"{limit.statistic} of {limit.name} {limit.field}{element}{since}{until}"
            while label in limits:
                label += " (again)"
            limits[label] = limit
        return limits


class Statistic:
    """Of one limit, in constant memory. NaN, as before there is a reference, does not count."""

    def __init__(self, limit: ChannelLimit, channels: Mapping[str, Channel], key: Key) -> None:
        if limit.name not in channels:
            raise (key / "name").error(
                f"there is no channel {limit.name}; {suggestion(limit.name, channels)}"
            )
        self.limit, self._channel = limit, channels[limit.name]
        fields = {name: (c, f) for c in self._channel.columns for name, f in spellings(c.name).items()}
        limit.field = spelt(limit.field, fields)
        if limit.field not in fields:
            raise (key / "field").error(
                f"{limit.name} has no {limit.field}; {suggestion(limit.field, fields)}"
            )
        self._column, self._in_si = fields[limit.field]
        size = math.prod(self._column.shape) * len(self._channel.devices or "1")
        if limit.index is not None and not 0 <= limit.index < size:
            raise (key / "index").error(f"must be from 0 to {size - 1}")
        self._devices = self._channel.devices if limit.index is None else None
        self._counts = np.zeros(len(self._devices or "1"), int)
        self._values = np.full(len(self._counts), math.nan)
        """For each device: the extreme, the last value, or a sum."""

    def add(self, columns: Columns, until_s: float = math.inf) -> None:
        limit = self.limit
        in_span = (columns["t_s"] >= limit.from_s) & (columns["t_s"] <= min(limit.to_s, until_s))
        values = columns[self._column.name][in_span]
        if not values.size:
            return
        values = values.reshape(len(values), len(self._channel.devices or "1"), -1) / self._in_si
        if limit.index is not None:
            values = values.reshape(len(values), -1)[:, [limit.index]]
        elif self._column.shape or self._channel.devices:
            values = np.linalg.norm(values, axis=2)
        self._values = self._combined(values.reshape(len(values), -1))

    def _combined(self, values: Array) -> Array:
        if self.limit.statistic == "final":
            return np.array(values[-1])
        if self.limit.statistic in ("max", "min"):
            extreme = np.fmax if self.limit.statistic == "max" else np.fmin
            return np.array(extreme(self._values, extreme.reduce(values)))
        self._counts += (~np.isnan(values)).sum(axis=0)
        terms = values**2 if self.limit.statistic == "rms" else values
        # Added one by one, so that the last digit does not depend on how the rows were batched.
        return np.array(np.nancumsum(np.vstack([self._values, terms]), axis=0)[-1])

    def _worst(self) -> tuple[int, float]:
        """The device that is furthest outside the limits, or nearest to them, and its value."""
        values, limit = self._values, self.limit
        if limit.statistic in ("mean", "rms"):
            values = np.where(self._counts > 0, values / np.maximum(self._counts, 1), math.nan)
            values = np.sqrt(values) if limit.statistic == "rms" else values
        over = values - limit.at_most if limit.at_most < math.inf else -math.inf
        under = -math.inf if limit.at_least is None else limit.at_least - values
        worst = int(np.argmax(np.maximum(over, under)))  # One with no value at all comes first.
        return worst, float(values[worst])

    @property
    def value(self) -> float:
        return self._worst()[1]

    def outcome(self, label: str) -> dict[str, Any]:
        (worst, value), limit = self._worst(), self.limit
        bounds = [f"≥ {limit.at_least:g}"] if limit.at_least is not None else []
        bounds += [f"≤ {limit.at_most:g}"] if limit.at_most < math.inf else []
        met = value <= limit.at_most and (limit.at_least is None or value >= limit.at_least)
        outcome = {
            "name": label,
            "value": None if math.isnan(value) else value,
            "limit": " and ".join(bounds),
        }
        return outcome | {"met": met} | ({"device": self._devices[worst]} if self._devices else {})
