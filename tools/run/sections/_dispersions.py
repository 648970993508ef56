"""A scenario's `[[montecarlo.disperse]]` tables: which keys vary from run to run, and how."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta

from airbearing.core.tables import Positive, Table, lowered
from airbearing.core.units import spellings
from airbearing.core.vector import Array

Numbers = float | tuple[float, ...]

_PARAMETERS = {
    "normal": ({"sigma"}, {"mean", "relative"}),
    "uniform": ({"low", "high"}, {"relative"}),
    "log_uniform": ({"low", "high"}, {"relative"}),
    "ball": ({"radius"}, set()),
    "rotation": (set(), {"max_angle_rad"}),
    "choice": ({"values"}, set()),
}
"""What each distribution needs, and what else it takes."""


class Dispersion(Table, kw_only=True):
    key: str
    """As for `--set`. The parameters are in this key's unit."""
    distribution: Literal["normal", "uniform", "log_uniform", "ball", "rotation", "choice"]
    mean: Numbers | None = None
    sigma: Numbers | None = None
    low: Numbers | None = None
    high: Numbers | None = None
    relative: bool | None = None
    """The draw is a factor on the scenario's value."""
    radius: Positive | None = None
    max_angle_rad: Annotated[float, Meta(gt=0, le=math.pi + 1e-9)] | None = None
    values: Annotated[tuple[Any, ...], Meta(min_length=1)] | None = None

    def __post_init__(self) -> None:
        self.key = re.sub(r"\[(\d+)\]", r".\1", self.key).lower()
        needed, optional = _PARAMETERS[self.distribution]
        given = {name for name in self.__struct_fields__[2:] if getattr(self, name) is not None}
        if needed - given:
            raise ValueError(f"a {self.distribution} distribution needs {', '.join(sorted(needed - given))}")
        if extra := given - needed - optional:
            raise ValueError(f"a {self.distribution} distribution takes no {', '.join(sorted(extra))}")
        if len({len(v) for v in (self.mean, self.sigma, self.low, self.high) if isinstance(v, tuple)}) > 1:
            raise ValueError("its lists differ in length")
        if self.sigma is not None and np.min(self.sigma) < 0:
            raise ValueError("sigma cannot be negative")
        if self.low is not None and np.any(np.greater(self.low, self.high or 0.0)):
            raise ValueError("low is above high")
        if self.distribution == "log_uniform" and np.min(self.low or 0.0) <= 0:
            raise ValueError("a log_uniform distribution needs low above zero")

    def draw(self, nominal: Any, rng: np.random.Generator) -> Any:
        """A value for the key, as plain data. Raises ValueError if the distribution does not suit the key."""
        if self.values is not None:
            return self.values[rng.integers(len(self.values))]
        if self.distribution == "rotation":
            return self._turned(self._centre(nominal or (0, 0, 0, 1), (4,)), rng)
        if self.radius is not None:
            return (self._centre(nominal or (0, 0, 0), (3,)) + _in_ball(self.radius, rng)).tolist()
        drawn = self._elements(nominal, rng)
        if drawn.ndim == 2 and np.array_equal(nominal, np.transpose(nominal)):
            drawn = np.triu(drawn) + np.triu(drawn, 1).T
        return drawn.tolist()

    def _elements(self, nominal: Any, rng: np.random.Generator) -> Array:
        """Each element is drawn on its own."""
        parameters = [value for value in (self.mean, self.sigma, self.low, self.high) if value is not None]
        try:
            shape = np.broadcast_shapes(np.shape(nominal), *map(np.shape, parameters))
        except ValueError:
            raise ValueError(f"its lists do not match the key's value, {nominal!r}") from None
        if self.sigma is not None:
            mean = self.mean if self.mean is not None else 1.0 if self.relative else self._centre(nominal)
            drawn = rng.normal(mean, self.sigma, shape)
        elif self.distribution == "uniform":
            drawn = rng.uniform(parameters[0], parameters[1], shape)
        else:
            drawn = np.exp(rng.uniform(np.log(parameters[0]), np.log(parameters[1]), shape))
        return np.asarray(drawn * self._centre(nominal) if self.relative else drawn)

    def _centre(self, nominal: object, shape: tuple[int] | None = None) -> Array:
        if nominal is None:
            raise ValueError("the key has no value to scatter about: give it one in the scenario or rig")
        centre = np.asarray(nominal)
        if centre.dtype.kind not in "if" or centre.shape != (shape or centre.shape):
            raise ValueError(f"a {self.distribution} distribution does not suit the value {nominal!r}")
        return centre.astype(float)

    def _turned(self, quat: Array, rng: np.random.Generator) -> Any:
        """Uniform over the attitudes within the angle, whose density in the angle goes as sin²(φ/2)."""
        from scipy.spatial.transform import Rotation

        while True:
            turn = _in_ball(self.max_angle_rad or math.pi, rng)
            if rng.uniform() < np.sinc(np.linalg.norm(turn) / (2 * math.pi)) ** 2:
                return (Rotation.from_quat(quat) * Rotation.from_rotvec(turn)).as_quat().tolist()


def _in_ball(radius: float, rng: np.random.Generator) -> Array:
    direction = rng.normal(size=3)
    return np.asarray(direction / np.linalg.norm(direction) * radius * rng.uniform() ** (1 / 3))


def nominal_values(node: object, key: str, found: str = "") -> Iterator[tuple[str, Any]]:
    """What a dotted key names in a document, in the key's unit; None where it is not set.

    A key that names every device of a kind gives each of them, so that each gets a draw of its own.
    """
    head, _, rest = key.partition(".")
    if not key:
        yield found[1:], node
    elif isinstance(node, list) and not head.isdecimal():
        for index, item in enumerate(node):
            yield from nominal_values(item, key, f"{found}.{index}")
    else:
        yield from nominal_values(_child(node, head), rest, f"{found}.{head}")


def _child(node: object, name: str) -> Any:
    if isinstance(node, list):
        return node[int(name)] if int(name) < len(node) else None
    if isinstance(node, Mapping):
        table = lowered(node)
        for spelling, factor in spellings(name).items():
            if spelling in table:
                return table[spelling] if factor == 1 else np.multiply(table[spelling], factor).tolist()
    return None
