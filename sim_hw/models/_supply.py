"""What the battery and the air supply share: a level that runs down steadily."""

from airbearing.sim_hw.world import World

_MARGIN = 1.25


def attach_supply(
    world: World, kind: str, field: str, least: str, start: float | None, lasts_s: float
) -> None:
    """It starts at `start`, or a quarter above its least, and reaches its least after `lasts_s`."""
    readings, t_ns = world.bus.readings[kind], world.plant.t_ns
    floors = [getattr(device, least) for device in world.rig.devices[kind]]

    def sense() -> None:
        for reading, floor in zip(readings, floors, strict=True):
            full = _MARGIN * floor if start is None else start
            reading[field] = max(0.0, full - max(0.0, full - floor) * t_ns[0] / 1e9 / lasts_s)
            reading["t_ns"], reading["valid"] = t_ns[0], True

    world.after_step.append(sense)
