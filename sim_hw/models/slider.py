"""Balance masses. Moving one shifts the centre of mass and the inertia, and the body feels its recoil."""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records
from airbearing.core.tables import Table
from airbearing.core.vector import (
    IDENTITY,
    Array,
    Mat,
    Vec,
    clamp,
    cross,
    dot,
    inline,
    mat,
    outer,
    put,
    put_mat,
    vec,
)
from airbearing.drivers.devices.slider import Slider
from airbearing.sim_hw.history import due
from airbearing.sim_hw.truth import per_device
from airbearing.sim_hw.world import Model, World

_KEYS = ("mass_kg", "travel_m", "max_speed_m_s", "step_m", "position_m", "speed_m_s", "share")


class SliderModel(Model):
    class Settings(Table):
        position_m: tuple[float, ...] | float = 0.0

    FAULTS = ("stuck",)

    def __init__(self, world: World, settings: Settings) -> None:
        devices, key, plant = world.rig.of(Slider), world.key / "slider" / "position_m", world.plant
        if not devices:
            raise (world.key / "slider").error("is given, but the rig has no sliders")
        sliders = world.sensors(devices, axis=3, origin_m=3, **dict.fromkeys(_KEYS, float))
        sliders["share"] = sliders["mass_kg"] / world.rig.body.mass_kg
        starts_m = np.array(per_device(settings.position_m, len(devices), key), float)
        if (np.abs(starts_m) > sliders["travel_m"]).any():
            raise key.error("lies beyond a slider's travel")
        self._commands = world.bus.commands["slider"]
        recoil = plant.add_loads(1)
        recoil["end_s"] = math.inf
        bind(_start, sliders, plant.body, starts_m)()
        world.before_step.append(bind(_move, sliders, self._commands, recoil[0], plant.body, plant.clock))
        world.after_step.append(bind(_sample, sliders, world.bus.readings["slider"], plant.clock))

    def misbehave(self, fault: str, index: int) -> None:
        self._commands[index]["move"] = False


@inline
def _point_inertia(place_m: Vec) -> Mat:
    return IDENTITY * dot(place_m, place_m) - outer(place_m, place_m)


@kernel
def _start(sliders: Records, body: Record, positions_m: Array) -> None:
    for index in range(len(sliders)):
        _place(sliders[index], body, positions_m[index])


@inline
def _place(slider: Record, body: Record, position_m: float) -> None:
    origin_m, axis = vec(slider.origin_m), vec(slider.axis)
    change = _point_inertia(origin_m + axis * position_m) - _point_inertia(
        origin_m + axis * slider.position_m
    )
    put_mat(body.inertia_kg_m2, mat(body.inertia_kg_m2) + change * slider.mass_kg)
    put(body.cg_offset_m, vec(body.cg_offset_m) + axis * (slider.share * (position_m - slider.position_m)))
    slider.position_m = position_m


@inline
def _rounded(position_m: float, step_m: float) -> float:
    return math.floor(position_m / step_m + 0.5) * step_m if step_m > 0.0 else position_m


@kernel
def _move(sliders: Records, commands: Records, recoil: Record, body: Record, clock: Record) -> None:
    step_s, torque_nm = clock.period_ns * 1e-9, Vec(0.0, 0.0, 0.0)
    for index in range(len(sliders)):
        slider, command, speed_m_s = sliders[index], commands[index], 0.0
        if command.move:
            goal_m = clamp(_rounded(command.position_m, slider.step_m), slider.travel_m)
            speed_m_s = clamp((goal_m - slider.position_m) / step_s, slider.max_speed_m_s)
            _place(slider, body, slider.position_m + speed_m_s * step_s)
        lever = cross(vec(slider.origin_m), vec(slider.axis)) * slider.mass_kg
        torque_nm = torque_nm - lever * ((speed_m_s - slider.speed_m_s) / step_s)
        torque_nm = torque_nm - cross(vec(body.inertial_rate_rad_s), lever * speed_m_s)
        slider.speed_m_s = speed_m_s
    put(recoil.torque_nm, torque_nm)


@kernel
def _sample(sliders: Records, readings: Records, clock: Record) -> None:
    for index in range(len(sliders)):
        slider, reading = sliders[index], readings[index]
        if due(slider, clock):
            reading.position_m = _rounded(slider.position_m, slider.step_m)
            reading.t_ns, reading.valid = clock.t_ns, True
