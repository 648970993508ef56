"""An inertia as Θ = (Jxx, Jyy, Jzz, Jxy, Jxz, Jyz), and keeping an estimate of it physical."""

from airbearing.core.vector import IDENTITY, Array, Mat, Vec, determinant, inline, put

_FLAT = 2e-4
"""By how much a moment may exceed the sum of the other two. A rig's file allows half of this."""
_BISECTIONS = 30


@inline
def inertia_of(theta: Array) -> Mat:
    xx, yy, zz, xy, xz, yz = theta[0], theta[1], theta[2], theta[3], theta[4], theta[5]
    return Mat(Vec(xx, xy, xz), Vec(xy, yy, yz), Vec(xz, yz, zz))


@inline
def elements_of(m: Mat) -> tuple[float, ...]:
    return m.x.x, m.y.y, m.z.z, m.x.y, m.x.z, m.y.z


@inline
def _positive(m: Mat) -> bool:
    return m.x.x > 0.0 and m.x.x * m.y.y > m.x.y * m.y.x and determinant(m) > 0.0


@inline
def _allowed(inertia: Mat, described: Mat, factor: float) -> bool:
    """Whether a real body could have it, and it is within a factor of the described one about every axis."""
    half_trace = 0.5 * (inertia.x.x + inertia.y.y + inertia.z.z)
    real = _positive(IDENTITY * (half_trace * (1.0 + _FLAT)) - inertia)
    return real and _positive(inertia * factor - described) and _positive(described * factor - inertia)


@inline
def keep_physical(theta: Array, described: Mat, factor: float) -> None:
    """The allowed set is convex, so an estimate drawn back towards a point inside it slides along it."""
    inertia = inertia_of(theta)
    if _allowed(inertia, described, factor):
        return
    # A flat table lies on the edge itself, and a little more inertia about every axis takes it inside.
    under_least_kg_m2 = determinant(described) / (0.5 * (described.x.x + described.y.y + described.z.z)) ** 2
    inside = described + IDENTITY * (0.5 * min(1.0, factor - 1.0) * under_least_kg_m2)
    share, step = 0.0, 0.5
    for _ in range(_BISECTIONS):
        if _allowed(inside + (inertia - inside) * (share + step), described, factor):
            share += step
        step *= 0.5
    put(theta, elements_of(inside + (inertia - inside) * share))
