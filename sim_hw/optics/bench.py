"""The optical bench: both mirrors, the rotors' jitter and the position sensors, at the optical loops' rate.

All angles are small, and are measured from the telescopes' boresights:

    at the bench's sensor = arriving + rotor jitter + jitter mirror
    leaving = that + path error + fine mirror,    miss at the board = leaving − target

Each mirror is a resonance. It holds each command for a sample, and gets it one sample late.
"""

import math

import numpy as np

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, cell, layout, new_record, records_from
from airbearing.core.vector import Array, clamp, inline
from airbearing.drivers.bus import Bus, Link
from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.devices.position_sensor import PositionSensor
from airbearing.drivers.rig import Rig
from airbearing.sim_hw.noise import Noise, normal

MAX_ROTORS = 16
_LONGEST_GUESS_S = 0.05

SETTING = layout(
    t_ns=int,
    lit=bool,  # The laser's light enters the receiver.
    target_visible=bool,
    arriving_rad=2,
    arriving_rate_rad_s=2,
    target_rad=2,
    target_rate_rad_s=2,
    path_error_rad=2,
    range_m=float,  # To the board; zero if it is at its sensor's usual distance.
    rotors=int,
    rotor_speed_rad_s=MAX_ROTORS,
    rotor_jitter_rad=MAX_ROTORS,
    stuck=2,  # For each mirror, 1 if it is.
)
"""What the slower simulation tells the bench at each of its ticks."""

BEAM = layout(
    t_ns=int,
    lit=bool,
    target_visible=bool,
    leaving_rad=2,
    target_rad=2,
    # Running totals, from which the rms miss over any stretch follows.
    lit_samples=int,
    squared_miss=float,
)
"""What the bench tells the narrow cameras and the truth's telemetry."""

_MIRROR = layout(is_fine=bool, range_rad=float, transition=(2, 2), held_rad=2, angle_rad=2, rate_rad_s=2)
_SENSOR = layout(on_board=bool, radius_m=float, lever_m=float, noise_m=float)
_CLOCK = layout(until_ns=int, period_ns=int, rotor_phase_rad=MAX_ROTORS)


class Bench(Link):
    """Serves the mirrors and position sensors on a bus of the rig's optical part."""

    def __init__(self, bus: Bus, true_rig: Rig, setting: Record, beam: Record, seed: int) -> None:
        mirrors, sensors = true_rig.of(Mirror), true_rig.of(PositionSensor)
        self._noise = Noise(seed, "position_sensor", 2 * len(sensors))
        phases_rad = self._noise.generator.uniform(0.0, math.tau, MAX_ROTORS)
        clock = new_record(_CLOCK, period_ns=bus.rig.period_ns, rotor_phase_rad=phases_rad)
        states, detectors = records_from(_MIRROR, mirrors), records_from(_SENSOR, sensors)
        states["is_fine"] = [mirror.role == "fine" for mirror in mirrors]
        states["transition"] = [_transition(mirror, bus.rig.period_ns / 1e9) for mirror in mirrors]
        detectors["on_board"] = [sensor.on == "board" for sensor in sensors]
        offsets = bus.readings.get("position_sensor", np.zeros(0, PositionSensor.READING))
        devices = states, bus.commands["mirror"], bus.readings["mirror"], detectors, offsets
        self._advance = bind(_advance, clock, setting, beam, *devices, self._noise.pool)
        self._until_ns, self._reads = cell(clock, "until_ns"), 0

    def read(self, t_ns: int) -> None:
        self._until_ns[0] = t_ns
        self._advance()
        self._reads += 1
        if self._reads % self._noise.lasts_ticks == 0:
            self._noise.refill()


def _transition(mirror: Mirror, period_s: float) -> Array:
    """Takes the angle from its command, and the rate, over one sample."""
    from scipy.linalg import expm

    omega = math.tau * mirror.resonance_hz
    return np.asarray(expm(np.array([[0.0, 1.0], [-(omega**2), -2 * mirror.damping * omega]]) * period_s))


@kernel
def _advance(
    clock: Record,
    setting: Record,
    beam: Record,
    mirrors: Records,
    commands: Records,
    readings: Records,
    sensors: Records,
    offsets: Records,
    noise: Record,
) -> None:
    # Ticks that the loop missed count too: the light does not wait for it.
    while beam.t_ns < clock.until_ns:
        beam.t_ns += clock.period_ns
        for index in range(len(mirrors)):
            if not setting.stuck[index]:
                _swing(mirrors[index], commands[index])
        for rotor in range(setting.rotors):
            clock.rotor_phase_rad[rotor] += setting.rotor_speed_rad_s[rotor] * clock.period_ns * 1e-9
        _trace(clock, setting, beam, mirrors)
        if beam.lit:
            beam.lit_samples += 1
            beam.squared_miss += abs(_pair(beam.leaving_rad) - _pair(beam.target_rad)) ** 2
    on_bench_rad = _trace(clock, setting, beam, mirrors)
    for index in range(len(mirrors)):
        _store(readings[index].angle_rad, _pair(mirrors[index].angle_rad))
        readings[index].t_ns, readings[index].valid = beam.t_ns, True
    for index in range(len(sensors)):
        sensor, reading = sensors[index], offsets[index]
        offset_m = on_bench_rad * sensor.lever_m
        if sensor.on_board:
            offset_m = (_pair(beam.leaving_rad) - _pair(beam.target_rad)) * (
                setting.range_m or sensor.lever_m
            )
        reading.t_ns = beam.t_ns
        reading.valid = (
            beam.lit and abs(offset_m) <= sensor.radius_m and (beam.target_visible or not sensor.on_board)
        )
        offset_m += complex(normal(noise, sensor.noise_m), normal(noise, sensor.noise_m))
        _store(reading.offset_m, offset_m if reading.valid else 0j)


@inline
def _swing(mirror: Record, command: Record) -> None:
    step = mirror.transition
    for axis in range(2):
        off_rad, rate_rad_s = mirror.angle_rad[axis] - mirror.held_rad[axis], mirror.rate_rad_s[axis]
        mirror.angle_rad[axis] = mirror.held_rad[axis] + step[0, 0] * off_rad + step[0, 1] * rate_rad_s
        mirror.rate_rad_s[axis] = step[1, 0] * off_rad + step[1, 1] * rate_rad_s
        mirror.held_rad[axis] = clamp(command.angle_rad[axis], mirror.range_rad)


@inline
def _trace(clock: Record, setting: Record, beam: Record, mirrors: Records) -> complex:
    """Brings `beam` up to date, and returns the angle at the bench's sensor. Left is real, up imaginary."""
    since_s = clamp((beam.t_ns - setting.t_ns) * 1e-9, _LONGEST_GUESS_S)
    on_bench_rad = _pair(setting.arriving_rad) + _pair(setting.arriving_rate_rad_s) * since_s
    for rotor in range(setting.rotors):
        phase_rad = clock.rotor_phase_rad[rotor]
        on_bench_rad += setting.rotor_jitter_rad[rotor] * complex(math.cos(phase_rad), math.sin(phase_rad))
    beyond_rad = _pair(setting.path_error_rad)
    for index in range(len(mirrors)):
        if mirrors[index].is_fine:
            beyond_rad += _pair(mirrors[index].angle_rad)
        else:
            on_bench_rad += _pair(mirrors[index].angle_rad)
    beam.lit, beam.target_visible = setting.lit, setting.target_visible
    _store(beam.leaving_rad, on_bench_rad + beyond_rad)
    _store(beam.target_rad, _pair(setting.target_rad) + _pair(setting.target_rate_rad_s) * since_s)
    return on_bench_rad


@inline
def _pair(angles: Array) -> complex:
    return complex(angles[0], angles[1])


@inline
def _store(angles: Array, value: complex) -> None:
    angles[0], angles[1] = value.real, value.imag
