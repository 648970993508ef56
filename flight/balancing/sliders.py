"""Moves the balance masses, notices one that sticks, and keeps the known gravity torque in step with them."""

import numpy as np
from numpy.typing import ArrayLike

from airbearing.core.commands import CommandError, Handlers, Progress, SupersededError
from airbearing.core.kernels import bind, kernel
from airbearing.core.messages import Mode
from airbearing.core.records import Record, Records, layout, new_record, records_from
from airbearing.core.rotation import quat, unrotate
from airbearing.core.vector import Z_AXIS, Array, cross, put, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.slider import Slider
from airbearing.drivers.rig import Rig, RigCommand
from airbearing.flight.balancing.trim import leverage
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError

_ARMED = int(Mode.ARMED)
_PATIENCE_S = 2.0
_SLIDER = layout(leverage=3, near_m=float, goal_m=float, moving=bool, nearest_m=float, stalled_s=float)
_GRAVITY = layout(known=bool, offset_at_zero_m=3, weight_n=float)


class _Slide(RigCommand):
    """Moves the balance masses to these positions."""

    NAME = "slide"

    position_m: tuple[float, ...]

    def check(self, rig: Rig) -> None:
        sliders = rig.of(Slider)
        if len(self.position_m) != len(sliders):
            raise CommandError(f"needs {len(sliders)} positions, one for each slider")
        for slider, position_m in zip(sliders, self.position_m, strict=True):
            if abs(position_m) > slider.travel_m:
                raise CommandError(f"{slider.name} travels only {slider.travel_m * 1e3:g} mm from zero")


class Sliders(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        rig = context.rig
        self.devices = rig.of(Slider)
        if not self.devices:
            raise UnsuitableError("the rig has no sliders")
        self._sliders = sliders = records_from(_SLIDER, self.devices)
        sliders["leverage"] = leverage(rig).T
        sliders["near_m"] = [max(3 * device.step_m, 1e-4 * device.travel_m) for device in self.devices]
        # Without a stated offset there is no telling whether a slider away from zero helps or harms.
        self._gravity = new_record(
            _GRAVITY,
            known=any(rig.body.cg_offset_m),
            offset_at_zero_m=rig.body.cg_offset_m,
            weight_n=rig.weight_n,
        )
        self._readings = context.readings["slider"]
        devices = sliders, self._readings, context.watches["slider"], context.bus.commands["slider"]
        self._step = bind(_step, context.state, self._gravity, *devices)
        self.observe = self._observe

    @property
    def positions_m(self) -> Array:
        return np.array(self._readings["position_m"])

    @property
    def arrived(self) -> bool:
        gaps_m = np.abs(self._sliders["goal_m"] - self._readings["position_m"])
        return not (self._sliders["moving"] & (gaps_m > self._sliders["near_m"])).any()

    def failed(self) -> list[str]:
        working = self.context.health.working("slider")
        return [device.name for device, good in zip(self.devices, working, strict=True) if not good]

    def move(self, positions_m: ArrayLike) -> None:
        self._sliders["goal_m"], self._sliders["moving"] = positions_m, True
        self._sliders["nearest_m"] = np.inf

    def learn(self, offset_at_zero_m: Array) -> None:
        self._gravity["known"], self._gravity["offset_at_zero_m"] = True, offset_at_zero_m

    def commands(self) -> Handlers:
        return {_Slide: self._slide}

    def can_do_without(self, device: Device) -> bool | None:
        return True if isinstance(device, Slider) else None

    def _slide(self, command: _Slide) -> Progress:
        def check() -> None:
            self.context.require_armed()
            if failed := self.failed():
                raise CommandError(f"{', '.join(failed)} cannot be used")

        def progress() -> bool:
            if tuple(self._sliders["goal_m"]) != command.position_m:
                raise SupersededError("the sliders were sent elsewhere")
            check()
            return self.arrived

        check()
        self.move(command.position_m)
        return progress

    def _observe(self) -> None:
        if (stuck := self._step()) >= 0:
            device, position_mm = self.devices[stuck], self._readings["position_m"][stuck] * 1e3
            self.context.fault("slider_stuck", f"{device.name} has stopped at {position_mm:.2f} mm", device)


@kernel
def _step(
    state: Record, gravity: Record, sliders: Records, readings: Records, watches: Records, commands: Records
) -> int:
    """The index of a slider that has just been found stuck, or −1."""
    offset_m, stuck = vec(gravity.offset_at_zero_m), -1
    for index in range(len(sliders)):
        slider, position_m = sliders[index], readings[index].position_m
        offset_m = offset_m + vec(slider.leverage) * position_m
        slider.moving = slider.moving and watches[index].usable and state.mode == _ARMED
        gap_m = abs(slider.goal_m - position_m)
        slider.stalled_s += state.dt_s
        if not slider.moving or gap_m <= slider.near_m or gap_m < slider.nearest_m - slider.near_m:
            slider.nearest_m, slider.stalled_s = gap_m, 0.0
        if slider.stalled_s > _PATIENCE_S:
            slider.moving, stuck = False, index
        commands[index].move, commands[index].position_m = slider.moving, slider.goal_m
    if gravity.known:
        put(state.known_torque_nm, cross(unrotate(quat(state.quat), Z_AXIS), offset_m * gravity.weight_n))
    return stuck
