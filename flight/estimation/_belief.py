"""The Kalman algebra on the filter's error states.

The gyro reads (1 + E) ω + b + n in body axes, where E holds its scale errors and misalignments. The true
attitude is exp(δθ) ⊗ q, with δθ in lab axes, so that δθ̇ = −D δx = −R (δb + δE ω), and δb walks. With the
error in lab axes, an axis that no sensor sees stays unseen however the body moves.

There are two beliefs about the one nominal state. `BUILT` allows for hardware that differs from the rig.
`DESCRIBED` takes the rig at its word, so it is the sharper if that is true. The nominal state is their mean,
weighted by how well each has foreseen the readings.
"""

from airbearing.core.records import Record, layout
from airbearing.core.vector import Mat, Vec, inline

BIAS, GAIN, OFFSETS, MAX_STATES = 3, 6, 15, 72
"""The states are δθ; δb from BIAS; the rows of δE from GAIN; and from OFFSETS what each sensor adds."""
BUILT, DESCRIBED = 0, 1

BELIEF = layout(
    states=int,  # How many are uncertain.
    error=MAX_STATES,
    covariance=(MAX_STATES, MAX_STATES),
    projected=MAX_STATES,
    gain=MAX_STATES,
)


@inline
def vec_at(states: Record, first: int) -> Vec:
    return Vec(states[first], states[first + 1], states[first + 2])


@inline
def put_at(states: Record, first: int, value: Vec) -> None:
    states[first], states[first + 1], states[first + 2] = value


@inline
def gain_error(states: Record) -> Mat:
    return Mat(vec_at(states, GAIN), vec_at(states, GAIN + 3), vec_at(states, GAIN + 6))


@inline
def _drift(states: Record, to_lab: Mat, rate_rad_s: Vec) -> Vec:
    return to_lab @ (vec_at(states, BIAS) + gain_error(states) @ rate_rad_s)


@inline
def spread(
    belief: Record, step_to_lab_s: Mat, rate_rad_s: Vec, turn_variance: Vec, bias_variance: float
) -> None:
    """δx ← F δx and P ← F P Fᵀ + Q, where F is the identity less D Δt. `step_to_lab_s` is R Δt."""
    covariance = belief.covariance
    put_at(belief.error, 0, vec_at(belief.error, 0) - _drift(belief.error, step_to_lab_s, rate_rad_s))
    # P Fᵀ row by row. That is also F P Fᵀ, but for the attitude's own block, which takes a second pass.
    for state in range(belief.states):
        row = covariance[state]
        put_at(row, 0, vec_at(row, 0) - _drift(row, step_to_lab_s, rate_rad_s))
    for axis in range(3):
        for state in range(BIAS, belief.states):
            covariance[axis, state] = covariance[state, axis]
    for axis in range(3):
        change = _drift(covariance[axis], step_to_lab_s, rate_rad_s)
        for other in range(axis, 3):
            covariance[other, axis] -= change[other]
    for axis in range(3):
        for other in range(axis):
            covariance[other, axis] = covariance[axis, other]
        covariance[axis, axis] += turn_variance[axis]
        covariance[BIAS + axis, BIAS + axis] += bias_variance


@inline
def expect(belief: Record, sensitivity: Record, states: int) -> tuple[float, float]:
    """H δx and H P Hᵀ for one row H. P Hᵀ is left in `projected`."""
    projected, covariance, uncertain = belief.projected, belief.covariance, belief.states
    mean, variance = 0.0, 0.0
    for state in range(uncertain):
        projected[state] = 0.0
    for state in range(states):
        weight = sensitivity[state]
        mean += weight * belief.error[state]
        if weight != 0.0 and state < uncertain:
            for other in range(uncertain):
                projected[other] += weight * covariance[state, other]
    for state in range(uncertain):
        variance += sensitivity[state] * projected[state]
    return mean, max(0.0, variance)


@inline
def correct(belief: Record, innovation: float, variance: float) -> None:
    """After `expect`: the optimal update, for an innovation of this variance."""
    projected, covariance, weight = belief.projected, belief.covariance, 1.0 / variance
    for state in range(belief.states):
        own = projected[state]
        belief.error[state] += own * weight * innovation
        for other in range(belief.states):
            covariance[state, other] -= own * projected[other] * weight


@inline
def correct_heading(
    belief: Record, innovation: float, variance: float, up: Vec, own: range, teaches: float
) -> None:
    """The same with a gain that can only turn the estimate about the vertical, in Joseph's form.

    Of the sensors' offsets it changes those in `own` alone, and the gyro's states by the share `teaches`.
    """
    projected, gain, covariance = belief.projected, belief.gain, belief.covariance
    for state in range(belief.states):
        gain[state] = projected[state] / variance if state < OFFSETS or state in own else 0.0
    gain[0] = gain[1] = 0.0
    for first, stride in ((BIAS, 1), (GAIN, 3), (GAIN + 1, 3), (GAIN + 2, 3)):
        upward = up.x * gain[first] + up.y * gain[first + stride] + up.z * gain[first + 2 * stride]
        gain[first], gain[first + stride], gain[first + 2 * stride] = up * (upward * teaches)
    for state in range(belief.states):
        belief.error[state] += gain[state] * innovation
        for other in range(belief.states):
            crossed = gain[state] * projected[other] + projected[state] * gain[other]
            covariance[state, other] += gain[state] * gain[other] * variance - crossed
