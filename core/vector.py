"""Three-vectors and 3×3 matrices for compiled kernels.

They are tuples, so they live in registers and cost no allocation, and they have the usual operators
(`a + b`, `2.0 * a`, `m @ a`), so a kernel reads like its equation. All of it also runs as plain Python.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numba import types
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
_F = TypeVar("_F", bound=Callable[..., Any])


def inline(function: _F) -> _F:
    """Makes a plain function callable from kernels too."""
    register_jitable(error_model="numpy")(function)
    return function


class Vec(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vec") -> "Vec":  # type: ignore[override]
        return Vec(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vec") -> "Vec":
        return Vec(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vec":
        return Vec(-self.x, -self.y, -self.z)

    def __mul__(self, scale: float) -> "Vec":  # type: ignore[override]
        return Vec(self.x * scale, self.y * scale, self.z * scale)

    def __rmul__(self, scale: float) -> "Vec":  # type: ignore[override]
        return self * scale

    def __truediv__(self, scale: float) -> "Vec":
        return Vec(self.x / scale, self.y / scale, self.z / scale)


class Mat(NamedTuple):
    """A matrix by its rows."""

    x: Vec
    y: Vec
    z: Vec

    def __add__(self, other: "Mat") -> "Mat":  # type: ignore[override]
        return Mat(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Mat") -> "Mat":
        return Mat(self.x - other.x, self.y - other.y, self.z - other.z)

    def __mul__(self, scale: float) -> "Mat":  # type: ignore[override]
        return Mat(self.x * scale, self.y * scale, self.z * scale)

    def __rmul__(self, scale: float) -> "Mat":  # type: ignore[override]
        return self * scale

    def __matmul__(self, v: Vec) -> Vec:
        return Vec(dot(self.x, v), dot(self.y, v), dot(self.z, v))


ZERO = Vec(0.0, 0.0, 0.0)
X_AXIS = Vec(1.0, 0.0, 0.0)
Y_AXIS = Vec(0.0, 1.0, 0.0)
Z_AXIS = Vec(0.0, 0.0, 1.0)
IDENTITY = Mat(X_AXIS, Y_AXIS, Z_AXIS)


def _is(numba_type: Any, kind: type) -> bool:
    return getattr(numba_type, "instance_class", None) is kind


def _compile_operators(kind: Any) -> None:
    """Has numba use the methods of `kind` above for its operators."""

    def add(self: Any, other: Any) -> Any:
        return kind.__add__ if _is(self, kind) and _is(other, kind) else None

    def subtract(self: Any, other: Any) -> Any:
        return kind.__sub__ if _is(self, kind) and _is(other, kind) else None

    def multiply(self: Any, scale: Any) -> Any:
        if _is(scale, kind) and isinstance(self, types.Number):
            return lambda self, scale: scale * self
        return kind.__mul__ if _is(self, kind) and isinstance(scale, types.Number) else None

    for operation, chooser in ((operator.add, add), (operator.sub, subtract), (operator.mul, multiply)):
        _overload(operation)(chooser)


def _overload(operation: Any) -> Any:
    return overload(operation, strict=False, jit_options={"error_model": "numpy"})


_compile_operators(Vec)
_compile_operators(Mat)
_overload(operator.neg)(lambda self: Vec.__neg__ if _is(self, Vec) else None)
_overload(operator.truediv)(lambda self, scale: Vec.__truediv__ if _is(self, Vec) else None)
_overload(operator.matmul)(lambda self, v: Mat.__matmul__ if _is(self, Mat) and _is(v, Vec) else None)


@inline
def vec(array: Any) -> Vec:
    """The first three elements of an array."""
    return Vec(array[0], array[1], array[2])


@inline
def mat(a: Any) -> Mat:
    return Mat(Vec(a[0, 0], a[0, 1], a[0, 2]), Vec(a[1, 0], a[1, 1], a[1, 2]), Vec(a[2, 0], a[2, 1], a[2, 2]))


@inline
def put(array: Any, values: Any) -> None:
    """Stores a vector or quaternion in an array."""
    for index in range(len(values)):
        array[index] = values[index]


@inline
def put_mat(array: Any, m: Mat) -> None:
    for row in range(3):
        for column in range(3):
            array[row, column] = m[row][column]


@inline
def dot(a: Vec, b: Vec) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inline
def cross(a: Vec, b: Vec) -> Vec:
    return Vec(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inline
def times(a: Vec, b: Vec) -> Vec:
    """Element by element, which is a diagonal matrix times a vector."""
    return Vec(a.x * b.x, a.y * b.y, a.z * b.z)


@inline
def norm(a: Vec) -> float:
    return math.sqrt(dot(a, a))


@inline
def unit(a: Vec) -> Vec:
    """The direction of `a`; zero for zero."""
    length = norm(a)
    return a / length if length > 0.0 else ZERO


@inline
def finite(a: Vec) -> bool:
    return math.isfinite(a.x + a.y + a.z)


@inline
def clamp(value: float, limit: float) -> float:
    return max(-limit, min(limit, value))


@inline
def outer(a: Vec, b: Vec) -> Mat:
    return Mat(b * a.x, b * a.y, b * a.z)


@inline
def transpose(m: Mat) -> Mat:
    return Mat(Vec(m.x.x, m.y.x, m.z.x), Vec(m.x.y, m.y.y, m.z.y), Vec(m.x.z, m.y.z, m.z.z))


@inline
def product(a: Mat, b: Mat) -> Mat:
    columns = transpose(b)
    return Mat(columns @ a.x, columns @ a.y, columns @ a.z)


@inline
def determinant(m: Mat) -> float:
    return dot(m.x, cross(m.y, m.z))


@inline
def inverse(m: Mat) -> Mat:
    return transpose(Mat(cross(m.y, m.z), cross(m.z, m.x), cross(m.x, m.y))) * (1.0 / determinant(m))
