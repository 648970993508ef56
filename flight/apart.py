"""A law that runs apart from the tick. The cycle leaves a question, and flies by the answer on record.

A link carries the one away and brings the other, as it does commands and readings, so the tick has no I/O.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core import plugins
from airbearing.core.records import layout
from airbearing.core.tables import Positive, Table, dump, parse
from airbearing.drivers.link_messages import message_records
from airbearing.flight.context import Context
from airbearing.flight.direct import Commands, numbers
from airbearing.flight.law import Law
from airbearing.flight.state import State

EXTERNAL = "external"
_KINDS = {
    "wheel_torque_nm": "wheel",
    "gimbal_rate_rad_s": "cmg",
    "rotor_torque_nm": "cmg",
    "valve_thrust_s": "thruster",
}
Message = dict[str, Any]


class Apart(Table, kw_only=True):
    rate_hz: Positive | None = None
    """How often the law is asked, to the nearest whole number of ticks. By default every tick."""
    latency_s: Positive | None = None
    """From a question until its answer is used, in whole ticks. By default until the next question."""
    timeout_s: Positive = 0.5
    """An answer that is this much later still is the fault `law_silent`."""
    endpoint: str | None = None
    """Where to listen for a program that is the law, such as tcp://127.0.0.1:5720."""


class ApartLaw(Law):
    """Stands in the cycle for `own`, or without that for another program."""

    def __init__(self, context: Context, settings: Apart, own: Law | None) -> None:
        if own is not None:
            vars(self).update(Gains=own.Gains, VALUES=own.VALUES, AXES=own.AXES)
        super().__init__(context, own.name if own else EXTERNAL)
        rig, self.own, self.settings = context.rig, own, settings
        if (settings.rate_hz or 0.0) > 1.001 * rig.rate_hz:
            raise (context.key / "apart" / "rate_hz").error(f"is above the rig's {rig.rate_hz:g} Hz")
        self._period_ns = round(rig.rate_hz / (settings.rate_hz or rig.rate_hz)) * rig.period_ns
        latency_s = settings.latency_s or self._period_ns / 1e9
        self.latency_ns = max(1, round(latency_s * rig.rate_hz)) * rig.period_ns
        self._patience_ns = self._period_ns + self.latency_ns + settings.timeout_s * 1e9
        lengths = {name: len(rig.devices[kind]) for name, kind in _KINDS.items() if kind in rig.devices}
        self._lengths = {"torque_nm": 3} | lengths
        kind = layout(asked_ns=int, late_answers=int, failed=bool, given=int, **self._lengths)
        self.answer = context.frame.record("/apart", kind, sparse=True)
        """An input of the cycle, like a reading. `given` has a bit for each of the fields after it."""
        self.answer["asked_ns"] = -1
        self.question: Message | None = None
        """For the link to take."""
        self._readings = message_records(rig, context.readings, rig.all_devices)
        self._failure = "it failed"

    def reset(self, state: State) -> None:
        self._started_ns = self._next_ns = self._context.frame.t_ns[0]

    def torque(self, state: State) -> ArrayLike | Commands:
        t_ns, answer = self._context.frame.t_ns[0], self.answer
        if t_ns >= self._next_ns:
            self._next_ns = t_ns + self._period_ns - (t_ns - self._started_ns) % self._period_ns
            self.question = self._question(t_ns, state)
        if t_ns > max(answer["asked_ns"], self._started_ns - self._period_ns) + self._patience_ns:
            self._context.fault(
                "law_silent", f"{self.name}: its answer is {self.settings.timeout_s:g} s overdue"
            )
        elif answer["asked_ns"] >= self._started_ns and answer["failed"]:
            self._context.fault("law_error", f"{self.name}: {self._failure}")
        elif answer["asked_ns"] >= self._started_ns:
            given = {name: answer[name] for at, name in enumerate(self._lengths) if answer["given"] >> at & 1}
            return given["torque_nm"] if "torque_nm" in given else Commands(**given)
        return np.zeros(3)

    def take(self, message: Message) -> None:
        """Between ticks: puts an answer on record."""
        answer = self.answer
        answer["asked_ns"], answer["failed"], answer["given"] = message["t_ns"], False, 0
        try:
            if "error" in message:
                raise ValueError(str(message["error"])[:500])
            if odd := message.keys() - {"t_ns", "values", *self._lengths}:
                raise ValueError(
                    f"its answer has {odd.pop()!r:.40}; the rig takes {', '.join(self._lengths)}"
                )
            if "torque_nm" in message and len(message.keys() & self._lengths) > 1:
                raise ValueError("its answer has both a torque and commands")
            for at, (name, length) in enumerate(self._lengths.items()):
                if name in message:
                    answer[name] = numbers(message[name], length, name)
                    answer["given"] |= 1 << at
            for name in self.VALUES:
                self.values[name] = message["values"][name]
        except ValueError as error:
            answer["failed"], self._failure = True, str(error)

    def _question(self, t_ns: int, state: State) -> Message:
        record = self._context.state
        shown = {name: record[name].tolist() for name in record.dtype.names if name in State.__annotations__}
        return {
            "t_ns": t_ns,
            "started_ns": self._started_ns,
            "state": shown | {"dt_s": self._period_ns / 1e9, "saturated": state.saturated},
            "readings": {
                name: reading.get() | {"usable": state.usable(name)}
                for name, reading in self._readings.items()
            },
            "gains": dump(self.gains),
        }


class Answerer:
    """Shows questions to a user's law, which was built on a context of its own, and words its answers."""

    def __init__(self, law: Law, context: Context) -> None:
        self._law, self._state, self._view = law, context.state, State(context)
        rig = context.rig
        self._readings = message_records(rig, context.readings, rig.all_devices)
        self._watches = {d.name: context.watches[d.KIND][rig.index_of(d)] for d in rig.all_devices}
        self._last: Message = {}
        context.valves_due = lambda: True

    def __call__(self, question: Message) -> Message:
        law, last, self._last = self._law, self._last, question
        is_new = question["started_ns"] != last.get("started_ns")
        self._show(question, None if is_new else last["t_ns"])
        try:
            old = getattr(law, "gains", None)
            if is_new or question["gains"] != last["gains"]:
                law.gains = parse(law.Gains, question["gains"])
                law.reset(self._view) if is_new else law.gains_changed(self._view, old)
            wanted = law.torque(self._view)
            fields = vars(wanted) if isinstance(wanted, Commands) else {"torque_nm": np.asarray(wanted)}
            answer = {
                name: np.asarray(value, float).tolist() for name, value in fields.items() if value is not None
            }
            answer["values"] = {name: law.values[name].tolist() for name in law.VALUES}
        except (Exception, SystemExit) as error:
            answer = {"error": plugins.describe(error)}
        return answer | {"t_ns": question["t_ns"]}

    def _show(self, question: Message, last_ns: int | None) -> None:
        state = self._state
        for name, value in question["state"].items():
            state[name] = value
        state["t_s"] = question["t_ns"] / 1e9
        if last_ns is not None:
            state["dt_s"] = min((question["t_ns"] - last_ns) / 1e9, 3 * state["dt_s"])
        for name, reading in question["readings"].items():
            watch, record = self._watches[name], self._readings[name]
            watch["usable"] = reading.pop("usable")
            watch["fresh"] = watch["usable"] and reading["t_ns"] != record.record["t_ns"]
            record.set(reading)
