"""Valves on an Arduino running ConfigurableFirmata, whose scheduler times each pulse."""

from collections.abc import Collection, Mapping
from typing import Annotated

from msgspec import Meta

from airbearing.drivers.rig import Rig
from airbearing.drivers.serial.driver import DeviceError, Driver, DriverSettings, Part, Steps, UnfitError
from airbearing.drivers.serial.port import Port
from airbearing.drivers.serial.wire import firmata as wire
from airbearing.drivers.serial.wire.firmata import Task
from airbearing.drivers.serial.wire.framing import Fields

_TASK_ID = 1
_LED_PIN = 13
_USUAL_BAUDS = (115200, 57600)
_LONGEST_PULSE_S = 0.15
_TRANSIT_NS = 4_000_000
"""Allowed for a message to cross USB."""
_HEARTBEAT_NS = 100_000_000
_HOLD_MARGIN_S = 0.02
_TRUST_NS = 400_000_000
"""How long a valve counts as known after it was last read back closed."""


class FirmataSettings(DriverSettings, kw_only=True):
    pin: Annotated[int, Meta(ge=2, le=127)]
    accept_untimed_valves: bool | None = None
    """Accepts firmware without the scheduler, which leaves a valve open if the host dies."""

    def __post_init__(self) -> None:
        if self.pin == _LED_PIN:
            raise ValueError("pin 13 blinks as the board starts, which would fire the valve")


class Firmata(Driver):
    """All pulses of a valve period go to the board as one task, and the line stays quiet while that runs.

    Firmata has no checksum, so between tasks every valve is closed again and read back. A valve that is held
    open is left out of that. Each task ends by closing it, and is replaced by the next before it gets so far.
    """

    KINDS = ("thruster", "main_valve")
    Settings = FirmataSettings
    Parser = wire.Parser

    def __init__(self, port: Port, parts: list[Part], rig: Rig) -> None:
        super().__init__(port, parts, rig)
        self._valves: dict[int, Part] = self.by_address("pin")
        self._ports = sorted({pin // 8 for pin in self._valves})
        self._untimed_accepted = bool(self.shared("accept_untimed_valves"))
        self._modes = b"".join(bytes([wire.SET_MODE, pin, wire.OUTPUT]) for pin in self._valves)
        self._close = self._close_all_but(())
        self._thrusters = {pin: part for pin, part in self._valves.items() if part.kind == "thruster"}
        self._queries = b"".join(wire.encode_sysex(wire.PIN_QUERY, bytes([pin])) for pin in self._valves)
        periods_s = [part.device.period_s or 1 / rig.rate_hz for part in self._thrusters.values()]
        self._period_s = max(periods_s, default=_HEARTBEAT_NS / 1e9)
        self._overhead_s = (self.wire_ns(self._most_bytes_a_period()) + _TRANSIT_NS + rig.period_ns) / 1e9
        self._check_timing()
        self._timed = True
        self._previous_s = dict.fromkeys(self._thrusters, 0.0)
        self._unbroken: set[int] = set()
        """The thrusters whose present pulse fills its period."""
        self._held: set[int] = set()
        self._may_be_high: set[int] = set()
        self._ends_ns: dict[int, float] = {}
        """When each pulse of the running task is to end, as the flight loop counts."""
        self._closed_ns = dict.fromkeys(self._valves, 0)
        self._quiet_until_ns = self._check_due_ns = 0
        self._waiting = self._doubt = False

    def bytes_per_s(self) -> float:
        return self._most_bytes_a_period() / self._period_s

    def start(self) -> Steps[str]:
        name = yield from self._find()
        self.port.write(self._close + self._modes + wire.encode_ports(self._ports))
        self._timed = (yield from self._ask(wire.encode_scheduler(Task.LIST), "task_list_reply")) is not None
        if not (self._timed or self._untimed_accepted):
            raise UnfitError(
                f"{name} has no scheduler, so a valve would stay open if this computer died; load "
                "ConfigurableFirmata with ENABLE_BASIC_SCHEDULER, or fit a cut-off and set "
                "accept_untimed_valves = true"
            )
        for pin in self._valves:
            query = wire.encode_sysex(wire.PIN_QUERY, bytes([pin]))
            state = yield from self.insist(f"a query of pin {pin}", self._ask(query, "pin_state"))
            if (state["pin"], state["mode"], state["value"]) != (pin, wire.OUTPUT, 0):
                raise DeviceError(f"pin {pin} does not read back as a low output")
        self._closed_ns = dict.fromkeys(self._valves, self.now_ns)
        self._ends_ns, self._waiting, self._held = {}, False, set()
        return f"{name}, pulses timed by {'the board' if self._timed else 'this computer, with no watchdog'}"

    def receive(self, frame: bytes) -> None:
        fields = wire.describe(frame)
        if fields["type"] == "pin_state" and fields["pin"] in self._valves:
            if fields["mode"] == wire.OUTPUT and (not fields["value"] or fields["pin"] in self._may_be_high):
                self._closed_ns[fields["pin"]] = self.now_ns
            else:
                self._suspect(f"pin {fields['pin']} does not read back as a low output")
        elif fields["type"] == "firmware":
            self._suspect("the board has restarted")
        elif fields["type"] == "task_error":
            self._suspect("the board refused a pulse")

    def send(self) -> None:
        open_s, held = self._orders()
        if self._timed:
            self._send_timed(open_s, held)
        elif high_pins := [pin for pin in open_s if open_s[pin] * self.rig.rate_hz >= 0.5]:
            self.port.write(wire.encode_ports(self._ports, [*high_pins, *held]))
            self._check_due_ns = 0
        elif self.now_ns >= self._check_due_ns or held != self._held:
            self.port.write(self._check(held))
        for pin, part in self._valves.items():
            part.publish(self.now_ns, self.now_ns - self._closed_ns[pin] < _TRUST_NS)

    def stop(self) -> None:
        self.port.write(2 * self._close)

    def _orders(self) -> tuple[dict[int, float], set[int]]:
        """How much longer each pulse is to last, and the pins that are to be held open."""
        held = {pin for pin, part in self._valves.items() if part.command.get("open")}
        open_s = {}
        for pin, part in self._thrusters.items():
            wanted_s, longest_s = part.command["open_s"], part.device.max_pulse_s
            starts = wanted_s > self._previous_s[pin]
            self._waiting, self._previous_s[pin] = self._waiting or starts, wanted_s
            if starts and wanted_s > longest_s + 0.0005 and part.device.may_hold_open:
                self._unbroken.add(pin)
            elif starts or wanted_s <= 0:
                self._unbroken.discard(pin)
            open_s[pin] = 0.0 if pin in self._unbroken else min(wanted_s, longest_s)
        return open_s, held | self._unbroken

    def _send_timed(self, open_s: Mapping[int, float], held: set[int]) -> None:
        if self.now_ns < self._quiet_until_ns:
            early_ns = self.now_ns + self.rig.period_ns
            cut_short = any(open_s[pin] <= 0 and end_ns > early_ns for pin, end_ns in self._ends_ns.items())
            if cut_short or self._held - held:
                self.port.write(self._close)
                self._quiet_until_ns, self._held = 0, set()
            return
        pulses = open_s.items() if self._waiting else ()
        widths_ms = {pin: round(1e3 * width_s) for pin, width_s in pulses if width_s > 0.0005}
        self._waiting = False
        due = self.now_ns >= self._check_due_ns or held != self._held or (held and widths_ms)
        message = self._check(held) if due else b""
        if widths_ms or (due and held):
            longest_ms = max(widths_ms.values(), default=0)
            hold_s = max(longest_ms / 1e3, _HEARTBEAT_NS / 1e9) + self._overhead_s + _HOLD_MARGIN_S
            message += self._task(widths_ms | dict.fromkeys(held, round(1e3 * hold_s)))
            self._ends_ns = {pin: self.now_ns + 1e6 * width_ms for pin, width_ms in widths_ms.items()}
            self._quiet_until_ns = (
                self.now_ns + 1_000_000 * longest_ms + self.wire_ns(len(message)) + _TRANSIT_NS
            )
            self._check_due_ns = self._check_due_ns if held else 0
        if message:
            self.port.write(message)

    def _check(self, held: set[int]) -> bytes:
        """Closes every valve that is not held, and asks for them all back."""
        message = self._close_all_but(held) + (self._modes if self._doubt else b"") + self._queries
        self._check_due_ns, self._doubt = self.now_ns + _HEARTBEAT_NS, False
        self._may_be_high, self._held = held | self._held, held
        return message

    def _close_all_but(self, held: Collection[int]) -> bytes:
        # The first byte ends any message that lost its own end, and would swallow ours.
        cancel = bytes([wire.END_SYSEX]) + wire.encode_scheduler(Task.DELETE_ALL)
        return cancel + wire.encode_ports(self._ports, held)

    def _suspect(self, reason: str) -> None:
        self.complain(reason)
        self._check_due_ns, self._doubt = 0, True

    def _task(self, widths_ms: Mapping[int, int]) -> bytes:
        messages, elapsed_ms = wire.encode_ports(self._ports, widths_ms), 0
        for end_ms in sorted(set(widths_ms.values())):
            changed = sorted({pin // 8 for pin, width_ms in widths_ms.items() if width_ms == end_ms})
            still_open = [pin for pin, width_ms in widths_ms.items() if width_ms > end_ms]
            messages += wire.encode_pause(end_ms - elapsed_ms) + wire.encode_ports(changed, still_open)
            elapsed_ms = end_ms
        return wire.encode_task(_TASK_ID, messages)

    def _most_bytes_a_period(self) -> int:
        return len(self._close + self._queries + self._task({pin: pin for pin in self._valves}))

    def _check_timing(self) -> None:
        overhead_s = self._overhead_s
        longest_s = min(_LONGEST_PULSE_S, self._period_s - overhead_s)
        for part in self._thrusters.values():
            if longest_s < 0.001:
                raise part.key.error(
                    f"needs a valve period_s above {overhead_s:.3f}, to load each pulse on the board"
                )
            if part.device.max_pulse_s > longest_s:
                raise part.key.error(
                    f"allows a max_pulse_s of {int(longest_s * 1e3) / 1e3:g} at most: loading a task takes "
                    f"{overhead_s * 1e3:.0f} ms of each period, and no pulse may pass {_LONGEST_PULSE_S:g} s"
                )

    def _find(self) -> Steps[str]:
        """Opening the port resets most boards, which then take seconds to start."""
        for baud in self.bauds_to_try(_USUAL_BAUDS):
            yield from self.switch_baud(baud)
            request = bytes([wire.END_SYSEX]) + wire.encode_sysex(wire.FIRMWARE)
            if reply := (
                yield from self._ask(request, "firmware", 0.5, tries=10 if baud == self.baud else 2)
            ):
                name = "{name} {major}.{minor}".format_map(reply)
                if baud != self.baud:
                    raise UnfitError(f"{name} runs at {baud} baud, not at {self.baud}")
                return name
        raise DeviceError("does not answer")

    def _ask(
        self, request: bytes, kind: str, timeout_s: float = 0.15, tries: int = 3
    ) -> Steps[Fields | None]:
        def answer(frame: bytes) -> Fields | None:
            fields = wire.describe(frame)
            return fields if fields["type"] == kind else None

        return (yield from self.ask(request, answer, timeout_s, tries))
