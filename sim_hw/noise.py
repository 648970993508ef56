"""Normal deviates for kernels. numpy draws them ahead, in a stream of its own for each model."""

import zlib

import numpy as np

from airbearing.core.records import Record, layout, new_record, view
from airbearing.core.vector import Vec, inline

_SIZE = 8192
_POOL = layout(used=int, values=_SIZE)


class Noise:
    """A stream depends on the seed and its name alone, so one more sensor leaves the others' noise alone."""

    def __init__(self, seed: int, name: str, draws_a_tick: int) -> None:
        self.generator = np.random.default_rng([seed, zlib.crc32(name.encode())])
        self.pool = new_record(_POOL, used=_SIZE)
        self.lasts_ticks = max(1, _SIZE // max(1, draws_a_tick) - 1)
        self._values = view(self.pool, "values")
        self.refill()

    def refill(self) -> None:
        self.generator.standard_normal(out=self._values[: min(self.pool["used"], _SIZE)])
        self.pool["used"] = 0


@inline
def normal(pool: Record, sigma: float) -> float:
    if sigma == 0.0:
        return 0.0
    pool.used += 1
    value: float = sigma * pool.values[(pool.used - 1) % _SIZE]
    return value


@inline
def normal_vec(pool: Record, sigma: float) -> Vec:
    return Vec(normal(pool, sigma), normal(pool, sigma), normal(pool, sigma))
