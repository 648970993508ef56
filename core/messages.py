"""The flight loop's own channels. Devices' channels are declared with the devices."""

from enum import IntEnum

from airbearing.core.records import layout


class Mode(IntEnum):
    STANDBY = 0
    ARMED = 1
    BRAKING = 2
    """Being brought to rest, on the way to safe."""
    SAFE = 3


class LoopState(IntEnum):
    """Of a steering mirror's loop."""

    CENTRED = 0
    SEARCHING = 1
    TRACKING = 2


MODE_NAMES = tuple(mode.name.lower() for mode in Mode)
RUN_IS_OVER = "the run is over"
"""The reason that is given for the last change of mode."""
DRIVING_MODES = ARMED, BRAKING = int(Mode.ARMED), int(Mode.BRAKING)
"""Those in which actuators get other commands than safe ones. Plain numbers, for kernels."""

STATE = layout(
    mode=int,
    # From the estimator. The rate is relative to the lab.
    attitude_known=bool,
    quat=4,
    rate_rad_s=3,
    tilt_rad=float,
    # From guidance. Rate and acceleration are in the reference's own axes; the goal is where it will end.
    guided=bool,
    follows_target=bool,
    matches_target=bool,
    reference_quat=4,
    reference_rate_rad_s=3,
    reference_acceleration_rad_s2=3,
    goal_quat=4,
    error_rad=float,
    rate_error_rad_s=3,
    # From law and allocation: the torque on the body that was wanted, and that which was commanded.
    torque_nm=3,
    delivered_torque_nm=3,
    saturated=bool,
    stored_momentum_nms=3,
    # The rest follows from the above or from the rig, so it is not logged.
    t_s=float,
    dt_s=float,
    stalled=bool,  # More time has passed since the last tick than `dt_s` says.
    tilt_doubt_rad=float,  # How much more than `tilt_rad` the true tilt may be, by the estimator.
    error_quat=4,
    reference_rate_body_rad_s=3,
    reference_acceleration_body_rad_s2=3,
    known_torque_nm=3,
    inertia_kg_m2=(3, 3),
)
STATE_NOT_LOGGED = (STATE.names or ())[(STATE.names or ()).index("t_s") :]

HEALTH = layout(ok=bool, lost=bool, isolated=bool, bad_readings=int)
"""Per device. One that is lost has gone silent or frozen; one that is isolated was judged to be wrong."""

TIMING = layout(late_us=float, work_us=float, missed_ticks=int)
"""In paced runs: how late the tick began, the work of the tick before it, and the ticks missed so far."""
