"""Follows spots from frame to frame. One that lasts is a beacon; one that does not was a glint."""

import math
from dataclasses import dataclass

from airbearing.drivers.vision.spots import Spot

FRAMES_TO_CONFIRM = 3
_MOST_MISSES = 2
_MOST_TRAILS = 64
_GATES_PX = (64.0, 6.0, 24.0)
"""By frames seen: wide while the speed is unknown, narrow to confirm, then wide enough for a jolt."""
_MOST_GROWTH = 2.0


@dataclass(eq=False)
class Trail:
    spot: Spot
    t_ns: int
    velocity_px_s: tuple[float, float] = (0.0, 0.0)
    hits: int = 1
    misses: int = 0
    """Frames since it was last seen."""
    surprise_px: float = 0.0
    """How far from the expected place it was then."""

    @property
    def confirmed(self) -> bool:
        return self.hits >= FRAMES_TO_CONFIRM

    def expected(self, t_ns: int) -> tuple[float, float, float]:
        """Where it should be (x, y), and how far from there it may be, in pixels."""
        step_s = (t_ns - self.t_ns) / 1e9
        right_px, down_px = self.velocity_px_s[0] * step_s, self.velocity_px_s[1] * step_s
        gate_px = _GATES_PX[min(self.hits, FRAMES_TO_CONFIRM) - 1] + 0.25 * math.hypot(right_px, down_px)
        return self.spot.x_px + right_px, self.spot.y_px + down_px, gate_px

    def extend(self, spot: Spot, t_ns: int) -> None:
        self.surprise_px = math.dist(spot[:2], self.expected(t_ns)[:2])
        step_s = max(t_ns - self.t_ns, 1) / 1e9
        self.velocity_px_s = (spot.x_px - self.spot.x_px) / step_s, (spot.y_px - self.spot.y_px) / step_s
        self.spot, self.t_ns, self.hits, self.misses = spot, t_ns, self.hits + 1, 0


def follow(trails: list[Trail], spots: list[Spot], t_ns: int) -> list[Trail]:
    """The trails after a frame that shows `spots`. Confirmed trails choose first, and the nearest pairs."""
    spots = spots[:_MOST_TRAILS]
    pairs = []
    for trail in trails:
        trail.misses += 1
        x_px, y_px, gate_px = trail.expected(t_ns)
        for index, spot in enumerate(spots):
            apart_px = math.hypot(spot.x_px - x_px, spot.y_px - y_px)
            small_px, large_px = sorted((spot.radius_px, trail.spot.radius_px))
            # An LED that brightens blooms to several times its size, but over the place where it was.
            if apart_px < gate_px and (large_px < _MOST_GROWTH * small_px or apart_px < large_px):
                pairs.append(((not trail.confirmed, trail.misses, apart_px), index, trail))
    unclaimed = dict(enumerate(spots))
    for _, index, trail in sorted(pairs, key=lambda pair: pair[0]):
        if trail.misses and index in unclaimed:
            trail.extend(unclaimed.pop(index), t_ns)
    alive = [trail for trail in trails if trail.misses <= (_MOST_MISSES if trail.confirmed else 0)]
    return alive + [Trail(spot, t_ns) for spot in unclaimed.values()]
