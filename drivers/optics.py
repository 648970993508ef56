"""Which of a rig's devices make up the laser relay."""

from dataclasses import replace
from typing import TYPE_CHECKING

from airbearing.drivers.devices.mirror import Mirror
from airbearing.drivers.devices.position_sensor import PositionSensor
from airbearing.drivers.rig import Rig

if TYPE_CHECKING:
    from airbearing.drivers.devices.camera import Camera

FAST_KINDS = ("mirror", "narrow_camera", "position_sensor")
"""The optical loops serve these, on a bus of their own and at their own rate."""


def optical_part(rig: Rig) -> Rig:
    devices = {kind: rig.devices[kind] for kind in FAST_KINDS if kind in rig.devices}
    return replace(rig, rate_hz=rig.of(Mirror)[0].rate_hz, devices=devices)


def sensor_on_bench(rig: Rig) -> PositionSensor:
    """The jitter mirror's."""
    return next(sensor for sensor in rig.of(PositionSensor) if sensor.on == "bench")


def telescope_on(rig: Rig, carrier: str) -> "Camera | None":
    """The first camera there that follows a target. It stands for the telescope that it looks along.

    That on the body is the transmitter, that on the deck the receiver, that on the stages the source's.
    """
    cameras: tuple[Camera, ...] = rig.devices.get("camera", ())  # type: ignore[assignment]
    return next((camera for camera in cameras if camera.on == carrier and camera.has_target), None)
