"""For a sensor that is averaged in the gyro's frame: how the gyro's errors since then enter its reading.

The attitude's error at an earlier time is the present one plus ∫ D δx dt. Averaged as the reading is, that
integral is linear in the gyro's states. Its last column is the same integral of the nominal states as they
were at each time, by which the reading is brought up to their present values.
"""

from airbearing.core.records import Record
from airbearing.core.rotation import matrix_of, quat
from airbearing.core.vector import Vec, dot, inline, put, transpose, vec
from airbearing.flight.estimation._belief import BIAS, GAIN, OFFSETS, gain_error, vec_at

COLUMNS = OFFSETS + 1


@inline
def remember(filter_: Record, observation: Record, rate_rad_s: Vec, step_s: float) -> None:
    """Two low-pass stages, in each of which the new reading has the share `smoothing_share`."""
    once, twice, share = observation.once, observation.twice, observation.smoothing_share
    to_lab = matrix_of(quat(observation.attitude))
    nominal_rad_s = to_lab @ (vec_at(filter_.nominal, BIAS) + gain_error(filter_.nominal) @ rate_rad_s)
    axes_lab, forces_g = transpose(to_lab), observation.smoothed_lab_g
    for column in range(BIAS, COLUMNS):
        if column < GAIN:
            slope = axes_lab[column - BIAS]
        elif column < OFFSETS:
            slope = axes_lab[(column - GAIN) // 3] * rate_rad_s[(column - GAIN) % 3]
        else:
            slope = nominal_rad_s
        first = (vec(once[column]) + _as_tilt(slope * step_s, vec(forces_g[0]))) * (1.0 - share)
        second = (vec(twice[column]) + _as_tilt(slope * step_s, vec(forces_g[1]))) * (1.0 - share)
        put(once[column], first)
        put(twice[column], second + first * share)


@inline
def _as_tilt(turn_lab_rad: Vec, force_lab_g: Vec) -> Vec:
    """The turn of gravity alone that would shift the level part of the force as far."""
    return turn_lab_rad * force_lab_g.z - force_lab_g * turn_lab_rad.z


@inline
def recall(filter_: Record, observation: Record, row: int, by_turn: Vec) -> None:
    """Adds it to a row's sensitivity and residual."""
    twice = observation.twice
    for column in range(BIAS, COLUMNS):
        slope = dot(by_turn, vec(twice[column]))
        if column < OFFSETS:
            filter_.sensitivity[row, column] += slope
        observation.residual_rad[row] += slope * (-filter_.nominal[column] if column < OFFSETS else 1.0)
