"""The fault table: every fault's trigger, what is done about it, and how it clears."""

from typing import Literal, NamedTuple

Action = Literal["warn", "isolate", "brake", "safe"]
"""In rising order. `isolate` flies on without the device if the rest can do its job, and else brakes. `brake`
brings the platform to rest and then goes safe; it lets go at once only where driving would be wrong."""


class Fault(NamedTuple):
    trigger: str
    action: Action

    @property
    def clears(self) -> str:
        return "itself" if self.action == "warn" else "`clear`"


FAULTS = {
    "stale_sensor": Fault("A sensor has sent no good reading for its `timeout_s`", "isolate"),
    "frozen_sensor": Fault(
        "A noisy sensor repeats one value for its `timeout_s`, or a coarse one in a turn", "isolate"
    ),
    "sensor_disagrees": Fault("A sensor or gyro keeps differing from others that agree", "isolate"),
    "stale_actuator": Fault("An actuator has sent no good reading for its `timeout_s`", "isolate"),
    "wheel_failed": Fault("A wheel's speed does not follow its torque", "isolate"),
    "valve_stuck": Fault("The platform turns as if a valve were open that is commanded shut", "isolate"),
    "valve_dead": Fault("A valve that is commanded open gives no torque", "isolate"),
    "rotor_failed": Fault("A CMG rotor's speed does not follow its torque", "isolate"),
    "gimbal_stuck": Fault("A CMG gimbal's angle does not follow its rate command", "isolate"),
    "rotor_overspeed": Fault("A CMG rotor is 5% past its speed limit", "brake"),
    "slider_stuck": Fault("A slider has come no nearer to its goal for 2 s", "isolate"),
    "nudge_failed": Fault("The `nudge` test has not confirmed every actuator", "safe"),
    "servo_stuck": Fault("The deck or a stage does not follow its rate command", "isolate"),
    "mirror_stuck": Fault("A mirror has been a tenth of its range from its command for 0.3 s", "isolate"),
    "shutter_stuck": Fault("The laser's shutter has not been where it was told for 0.3 s", "brake"),
    "non_finite_reading": Fault("A reading holds NaN or infinity; it is dropped", "warn"),
    "gyro_spike": Fault("One gyro reading jumps further than the body could have; it is dropped", "warn"),
    "gyro_saturated": Fault("The gyro reads at the end of its `range_rad_s`", "warn"),
    "sensor_misaligned": Fault("A sensor's mount differs from the rig's by enough to matter", "warn"),
    "sensor_noisy": Fault("A sensor is over three times as noisy as the rig says", "warn"),
    "sensor_late": Fault("A sensor's readings are over 10 ms older or newer than they say", "warn"),
    "attitude_lost": Fault("The filter has coasted on the gyro until its uncertainty is too large", "brake"),
    "estimator_reset": Fault(
        "The gyro and a sensor have drifted apart, and the filter has started again", "warn"
    ),
    "estimator_lost": Fault(
        "`estimator_reset` has come three times in 30 s, or no error of the gyro could explain it", "brake"
    ),
    "tilt": Fault("The tilt is past its limit, or would be by the time the body could stop", "brake"),
    "rate": Fault("The rate has been above its limit for 50 ms", "brake"),
    "no_motion": Fault("Torque does not move the platform: the air is off, or something holds it", "brake"),
    "wheel_overspeed": Fault("A wheel is 5% past its speed limit", "brake"),
    "non_finite": Fault("The estimate, the reference or the law's torque is NaN or infinite", "brake"),
    "law_error": Fault("A law raised an exception, gave the wrong shape, or commanded past a limit", "brake"),
    "estimator_error": Fault("The same of a user's estimator, or it is far from the built-in one", "brake"),
    "guidance_error": Fault("The same of a user's guidance", "brake"),
    "law_silent": Fault("A law that runs apart is `timeout_s` overdue with its answer", "brake"),
    "tuning_unheard": Fault(
        "A law was tuned that reads its gains in `reset` and has no `gains_changed`", "warn"
    ),
    "software_error": Fault("Any other part of the cycle raised an exception", "brake"),
    "overrun": Fault("Missed ticks outnumber those that ran by `limits.lost_time_s`", "brake"),
    "link_lost": Fault("Nothing has come over the device link for 0.2 s", "safe"),
    "emergency_stop": Fault("The emergency-stop input is pressed", "safe"),
    "battery_low": Fault("The battery has been under its `min_v` for 0.2 s", "brake"),
    "air_low": Fault("The bearing's air has been under its `min_pa` for 0.2 s", "brake"),
}
