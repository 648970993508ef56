import numpy as np
import pytest

from airbearing.core.tables import Key
from airbearing.tools.run.requirements import ChannelLimit, Statistic
from tests.support import cycle_of, fly, rig_document


def test_every_limit_counts_when_several_are_on_the_same_field():
    limits = [{"name": "Error", "field": "rate_deg_s", "at_most": most} for most in (9, 1, 8)]
    run = fly(duration_s=0.1, truth={"rate_deg_s": [0, 0, 5]}, require={"channel": limits})
    assert [outcome["met"] for outcome in run.summary["requirements"]] == [True, False, True]
    assert not run.summary["passed"]


def test_a_statistic_is_the_same_to_the_last_digit_however_its_rows_are_batched():
    channels = {channel.name: channel for channel in cycle_of(rig_document(), {}).frame.channels}
    limit = ChannelLimit(name="state", field="error_rad", statistic="rms", at_most=1)
    errors_rad, found = np.random.default_rng(0).random(5000), set()
    for count in (1, 3, 17, 200):
        statistic = Statistic(limit, channels, Key())
        for batch in np.array_split(errors_rad, count):
            statistic.add({"t_s": np.zeros(len(batch)), "error_rad": batch})
        found.add(statistic.value)
    assert list(found) == [pytest.approx(np.sqrt(np.mean(errors_rad**2)))]


@pytest.mark.parametrize(
    ("statistic", "limit", "met", "worst"),
    [
        *((name, {"at_most": 2500}, False, "wheel1") for name in ("max", "min", "mean", "rms", "final")),
        *((name, {"at_least": 500}, False, "wheel3") for name in ("max", "min", "mean", "rms", "final")),
        ("mean", {"at_least": 500, "at_most": 5000}, False, "wheel3"),
        ("mean", {"at_least": 50, "at_most": 3900}, False, "wheel1"),
        ("rms", {"at_least": 50, "at_most": 4100}, True, "wheel3"),
    ],
)
def test_a_limit_holds_for_each_device_on_its_own(statistic, limit, met, worst):
    limit = limit | {"name": "wheel", "field": "speed_rpm", "statistic": statistic}
    speeds_rpm = [1000, -4000, 1000, 100]
    run = fly(duration_s=0.1, truth={"wheel_speed_rpm": speeds_rpm}, require={"channel": [limit]})
    (outcome,) = run.summary["requirements"]
    assert (outcome["met"], outcome["device"]) == (met, worst)
    assert outcome["value"] == pytest.approx(abs(speeds_rpm[int(worst[-1])]), rel=1e-3)
