"""Battery, bearing air and emergency stop: each blocks arming while bad, and ends a flight."""

from collections.abc import Iterator

from airbearing.core.messages import DRIVING_MODES
from airbearing.drivers.devices.air_supply import AirSupply
from airbearing.drivers.devices.battery import Battery
from airbearing.drivers.devices.emergency_stop import EmergencyStop
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError

_PERSISTENCE_S = {"emergency_stop": 0.0, "battery_low": 0.2, "air_low": 0.2}
"""A motor's surge pulls the voltage down for a moment, and a valve does the same to the pressure."""


class Interlocks(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not any(context.rig.of(kind) for kind in (Battery, AirSupply, EmergencyStop)):
            raise UnsuitableError("the rig has no battery, air_supply or emergency_stop")
        self._since_s: dict[str, float] = {}
        self.observe = self._observe

    def blocks_arming(self) -> str | None:
        return next((detail for _, detail in self._complaints()), None)

    def blocks_driving(self) -> str | None:
        return dict(self._complaints()).get("emergency_stop")

    def _observe(self) -> None:
        complaints, t_s = dict(self._complaints()), self.context.state["t_s"]
        self._since_s = {fault: self._since_s.get(fault, t_s) for fault in complaints}
        for fault, detail in complaints.items():
            # In standby the air may well be off and the battery on charge.
            matters = fault == "emergency_stop" or self.context.mode[0] in DRIVING_MODES
            if matters and t_s - self._since_s[fault] >= _PERSISTENCE_S[fault]:
                self.context.fault(fault, detail)

    def _complaints(self) -> Iterator[tuple[str, str]]:
        rig, readings = self.context.rig, self.context.readings
        for stop, reading in zip(rig.of(EmergencyStop), readings.get(EmergencyStop.KIND, ()), strict=True):
            if reading["pressed"]:
                yield "emergency_stop", f"{stop.name} is pressed"
        for battery, reading in zip(rig.of(Battery), readings.get(Battery.KIND, ()), strict=True):
            if reading["valid"] and reading["voltage_v"] < battery.min_v:
                volts = f"{reading['voltage_v']:.1f} V, under {battery.min_v:g} V"
                yield "battery_low", f"{battery.name} is at {volts}"
        for air, reading in zip(rig.of(AirSupply), readings.get(AirSupply.KIND, ()), strict=True):
            if reading["valid"] and reading["pressure_pa"] < air.min_pa:
                bars = f"{reading['pressure_pa'] / 1e5:.2f} bar, under {air.min_pa / 1e5:g}"
                yield "air_low", f"{air.name} is at {bars}"
