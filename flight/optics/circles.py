"""The search pattern: widening circles at a constant path speed, with radius = pitch · angle / 2π.

At `reach_rad` it turns round and winds back in, so that it never jumps.
"""

import math

from airbearing.core.records import Field, Record
from airbearing.core.vector import inline

CIRCLES: dict[str, Field] = {
    "pitch_rad": float,
    "search_rate_rad_s": float,
    "reach_rad": float,
    "centre_rad": 2,
    "wound_rad": float,
    "inward": bool,
}
"""The fields that a record needs for these functions."""


@inline
def start_circles(search: Record, left_rad: float, up_rad: float) -> None:
    search.centre_rad[0], search.centre_rad[1] = left_rad, up_rad
    search.wound_rad, search.inward = 0.0, False


@inline
def wind(search: Record, step_s: float) -> None:
    growth_rad = search.pitch_rad / math.tau
    path = search.search_rate_rad_s * step_s / growth_rad * (-1.0 if search.inward else 1.0)
    halfway_rad = search.wound_rad + 0.5 * path / math.hypot(1.0, search.wound_rad)
    search.wound_rad = max(0.0, search.wound_rad + path / math.hypot(1.0, halfway_rad))
    radius_rad = growth_rad * search.wound_rad
    search.inward = radius_rad > 0.0 and (search.inward or radius_rad >= search.reach_rad)


@inline
def on_circles(search: Record) -> tuple[float, float]:
    """Where the search has got to: left, up."""
    radius_rad = search.pitch_rad / math.tau * search.wound_rad
    return (
        search.centre_rad[0] + radius_rad * math.cos(search.wound_rad),
        search.centre_rad[1] + radius_rad * math.sin(search.wound_rad),
    )
