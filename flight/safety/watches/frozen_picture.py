"""Names a camera whose picture has frozen, which would otherwise only seem to have nothing in view."""

from airbearing.core.records import cell
from airbearing.flight.components import Task
from airbearing.flight.context import Context, UnsuitableError

_FROZEN_S = 0.5


class FrozenPicture(Task):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        kinds = [kind for kind in ("camera", "marker_camera") if kind in context.rig.devices]
        self._cameras = [camera for kind in kinds for camera in context.rig.devices[kind]]
        if not self._cameras:
            raise UnsuitableError("the rig has no camera")
        # The screened readings keep nothing of one that is not valid.
        self._frozen = [cell(reading, "frozen") for kind in kinds for reading in context.bus.readings[kind]]
        self._ticks, self._patience = [0] * len(self._cameras), max(1, round(_FROZEN_S / context.period_s))
        self.observe = self._observe

    def _observe(self) -> None:
        for index, frozen in enumerate(self._frozen):
            self._ticks[index] = self._ticks[index] + 1 if frozen[0] else 0
            if self._ticks[index] % self._patience == 0 and frozen[0]:
                camera = self._cameras[index]
                self.context.fault("frozen_sensor", f"{camera.name} repeats one picture", camera)
