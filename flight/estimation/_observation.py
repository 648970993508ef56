"""What one sensor says of the attitude, and what the filter has learnt of that sensor."""

from airbearing.core.records import Record, layout
from airbearing.core.vector import ZERO, Vec, inline, norm
from airbearing.flight.estimation._memory import COLUMNS

OBSERVATION = layout(
    residual_rad=3,
    normalised_square=float,
    rejected=int,
    # The rest is not logged. First, up to three rows: residual[i] = sensitivity_lab[i] · δθ + noise.
    rows=int,
    pending=bool,
    t_ns=int,
    sensitivity_lab=(3, 3),
    variance=3,
    wander_rad=float,  # 1σ of a further error, which lasts for many readings.
    wander_variance=float,  # That of a white noise which would do as much harm.
    smoothing_share=float,  # If it is an average: the share of the newest reading.
    smoothed_lab_g=(2, 3),  # And the force after each stage, over gravity.
    screened=bool,  # The aid itself has found the reading wrong.
    repeated=bool,
    attitude=4,
    rate_rad_s=3,
    # The sensor's place in the filter.
    heading_only=bool,
    period_s=float,
    delay_s=float,
    ranked=int,  # Which observation is fused in this place: those that define the frame go first.
    first_state=int,  # Its states: turns about `axes`, the first `mounts` in the body, and then its delay.
    mounts=int,
    offsets=int,
    axes=(6, 3),
    least_variance=float,  # For an error of mount that there was no room to learn.
    # Its record so far.
    once=(COLUMNS, 3),
    twice=(COLUMNS, 3),
    samples=int,
    learnt_variance=3,
    noise_variance=3,  # As built, and as it was known before this reading.
    last_residual_rad=3,
    lean=3,  # The recent mean of its normalised innovations.
    lean_lab_rad=3,
    last_lean_lab_rad=3,
    slack_rad=float,  # 1σ of errors that come and go too slowly to pass for noise.
    agreed=int,
    agreed_ns=int,
    rejected_in_a_row=int,
    rejected_since_ns=int,
    miss_lab_rad=3,
    first_miss_lab_rad=3,
    path_rad=float,  # How far the miss has moved since the first rejection, to and fro.
    scatter_rad=float,
    gate_rad=float,
    needs_hearing=bool,
    heard_ns=int,
)
OBSERVATION_NOT_LOGGED = (OBSERVATION.names or ())[3:]


@inline
def observe(observation: Record, sensitivity_lab: Vec, residual_rad: float, sigma_rad: float) -> None:
    """Adds a row."""
    row = observation.rows if observation.pending else 0
    for axis in range(3):
        observation.sensitivity_lab[row, axis] = sensitivity_lab[axis]
    observation.residual_rad[row], observation.variance[row] = residual_rad, sigma_rad * sigma_rad
    observation.rows, observation.pending = row + 1, True


@inline
def capped(value: Vec, most: float) -> Vec:
    """For a reading that goes into running means, where one wild value would linger."""
    return value * min(1.0, most / max(norm(value), 1e-300))


@inline
def row_of(rows: Record, row: int) -> Vec:
    return Vec(rows[row, 0], rows[row, 1], rows[row, 2])


@inline
def offsets_rad(observation: Record, states: Record) -> tuple[Vec, Vec]:
    """The turn of the sensor on the body, in body axes; and that of its idea of the lab, in lab axes."""
    mount_rad, lab_rad = ZERO, ZERO
    for offset in range(observation.offsets):
        turn_rad = row_of(observation.axes, offset) * states[observation.first_state + offset]
        if offset < observation.mounts:
            mount_rad = mount_rad + turn_rad
        else:
            lab_rad = lab_rad + turn_rad
    return mount_rad, lab_rad


@inline
def delay_state(observation: Record) -> int:
    """For how much older its readings are than they say. Zero, which is never nominal, if it has none."""
    return observation.first_state + observation.offsets if observation.first_state else 0
