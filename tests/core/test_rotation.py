import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core import rotation as r
from airbearing.core.kernels import kernel
from airbearing.core.vector import Vec, inverse, mat, product, vec

PAIRS = list(zip(Rotation.random(20, rng=1), Rotation.random(20, rng=2), strict=True))
V = Vec(0.3, -1.2, 0.8)


@pytest.mark.parametrize(("a", "b"), PAIRS)
def test_agrees_with_scipy(a, b):
    qa, qb = r.quat(a.as_quat()), r.quat(b.as_quat())
    assert Rotation.from_quat(r.compose(qa, qb)).approx_equal(a * b, 1e-12)
    assert r.relative(qa, qb) == pytest.approx((a.inv() * b).as_quat(canonical=True))
    assert r.rotate(qa, V) == pytest.approx(a.apply(V))
    assert r.unrotate(qa, V) == pytest.approx(a.inv().apply(V))
    assert np.array(r.matrix_of(qa)) == pytest.approx(a.as_matrix())
    assert r.to_rotvec(qa) == pytest.approx(a.as_rotvec())
    assert Rotation.from_quat(r.turned(qa, V)).approx_equal(a * Rotation.from_rotvec(V), 1e-12)
    assert r.tilt_of(qa) == pytest.approx(np.arccos(a.as_matrix()[2, 2]))


@pytest.mark.parametrize("b", [(0, 1, 0), (1, 0, 0), (-1, 0, 0), (0.6, 0, -0.8)])
def test_turn_between_takes_one_vector_to_the_other(b):
    assert Rotation.from_rotvec(r.turn_between(Vec(1, 0, 0), Vec(*b))).apply([1, 0, 0]) == pytest.approx(b)


@kernel
def _expression(m, v):
    return product(inverse(mat(m)), mat(m) + mat(m) * 2.0) @ (-vec(v) + 3.0 * vec(v) / 2.0 - vec(v) * 0.25)


def test_operators_mean_the_same_compiled_and_plain():
    m, v = np.array([[2.0, 1, 0], [0, 3, 1], [1, 0, 4]]), np.array(V)
    assert _expression(m, v) == pytest.approx(0.75 * v)
    assert _expression.py_func(m, v) == pytest.approx(0.75 * v)
