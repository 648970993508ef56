"""No estimator: the first usable attitude sensor and gyro as they read, turned into body axes."""

from airbearing.core.kernels import bind, kernel
from airbearing.core.records import Record, Records, layout, records_from
from airbearing.core.rotation import compose, conjugate, normalised, quat, rotate
from airbearing.core.vector import put, vec
from airbearing.drivers.device import Device
from airbearing.drivers.devices.attitude_sensor import AttitudeSensor
from airbearing.drivers.devices.gyro import Gyro
from airbearing.flight.components import Estimator
from airbearing.flight.context import Context, UnsuitableError

_MOUNT = layout(mount_quat=4, bias_rad_s=3)


class AsRead(Estimator):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if not {AttitudeSensor.KIND, Gyro.KIND} <= context.rig.devices.keys():
            raise UnsuitableError("with no estimator the rig needs an attitude_sensor and a gyro")
        arguments = [
            argument
            for kind in (AttitudeSensor.KIND, Gyro.KIND)
            for argument in (
                records_from(_MOUNT, context.rig.devices[kind]),
                context.readings[kind],
                context.watches[kind],
            )
        ]
        self.update = bind(_update, context.state, *arguments)

    def can_do_without(self, device: Device) -> bool | None:
        if device.KIND in (AttitudeSensor.KIND, Gyro.KIND):
            return bool(self.context.health.working(device.KIND).any())
        return True if device.ROLE == "attitude" else None


@kernel
def _update(
    state: Record,
    sensors: Records,
    attitudes: Records,
    sensor_watches: Records,
    gyros: Records,
    rates: Records,
    gyro_watches: Records,
) -> None:
    for index in range(len(sensors)):
        if sensor_watches[index].usable:
            q = compose(quat(attitudes[index].quat), conjugate(quat(sensors[index].mount_quat)))
            put(state.quat, normalised(q))
            state.attitude_known = True
            break
    for index in range(len(gyros)):
        if gyro_watches[index].usable:
            rate_rad_s = vec(rates[index].rate_rad_s) - vec(gyros[index].bias_rad_s)
            put(state.rate_rad_s, rotate(quat(gyros[index].mount_quat), rate_rad_s))
            break
