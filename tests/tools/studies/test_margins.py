"""Margins against the `control` package's, and against the loop itself."""

import json
from collections import deque

import control
import numpy as np
import pytest

from airbearing import Commands, Law, RunError, Table, simulate
from airbearing.tools.studies.margins.measuring import simulated
from tests.support import ARM, answers, at, rig_document, scenario_of, wheels

TICK_S, INERTIA = 0.01, [2.0, 3.0, 4.0]


class Linear(Law):
    class Gains(Table):
        kp: float = 6.0
        kd: float = 6.0
        ki: float = 0.0
        late_ticks: int = 0
        singly: bool = False

    def reset(self, state):
        self.sum, self.queue = np.zeros(3), deque([np.zeros(3)] * self.gains.late_ticks)

    def torque(self, state):
        gains, error = self.gains, 2 * state.error_quat[:3]
        self.sum += error * TICK_S
        self.queue.append(-gains.kp * error - gains.kd * state.rate_error_rad_s - gains.ki * self.sum)
        return Commands(wheel_torque_nm=-self.queue.popleft()) if gains.singly else self.queue.popleft()


def table(gains, lag_s=0.0, bearing="yaw", noise_deg=0.0):
    body = {"inertia_kg_m2": np.diag(INERTIA).tolist(), "bearing": bearing}
    devices = {"wheel": wheels(np.eye(3).tolist(), lag_s=lag_s), "gyro": [{"noise_deg_rth": 10 * noise_deg}]}
    rig = rig_document(body, **devices, attitude_sensor=[{"noise_deg": noise_deg}])
    return scenario_of(rig).changed({"control": {"law": Linear, "gains": gains, "estimator": "none"}})


def expected(inertia, lag_s, kp=6.0, kd=6.0, ki=0.0, late_ticks=0, singly=False):
    s, z = control.tf("s"), control.tf([1, 0], [1], TICK_S)
    rate = 1 / ((inertia - 0.004) * s * (lag_s * s + 1))
    rad_s = np.geomspace(0.03, 313, 1500)
    at_z = np.exp(1j * rad_s * TICK_S)
    angle, rate = (control.c2d(control.ss(plant), TICK_S)(at_z) for plant in (rate / s, rate))
    loop = ((kp + ki * TICK_S * (z / (z - 1))(at_z)) * angle + kd * rate) * at_z**-late_ticks
    gain, phase_deg, _, crossover = control.margin(np.abs(loop), np.degrees(np.unwrap(np.angle(loop))), rad_s)
    return 20 * np.log10(gain), phase_deg, crossover


@pytest.mark.parametrize(
    ("gains", "options"),
    [
        ({"late_ticks": 3}, {"bearing": "spherical"}),
        ({"late_ticks": 2, "singly": True}, {"lag_s": 0.05}),
        ({"ki": 4, "late_ticks": 1}, {"noise_deg": 0.02}),
        ({"kp": 60, "kd": 8, "late_ticks": 9}, {}),
        ({"kp": 0.3, "kd": 1.5, "late_ticks": 1}, {}),
    ],
    ids=["three axes", "lag", "integral and noise", "barely stable", "soft"],
)
def test_margins_match_the_control_package(gains, options):
    axes = simulated(table(gains, **options))
    assert list(axes) == list("xyz" if "bearing" in options else "z")
    for axis, loop in axes.items():
        found = loop.margins()
        gain_db, phase_deg, crossover = expected(INERTIA["xyz".index(axis)], options.get("lag_s", 0), **gains)
        print(axis, found, gain_db, phase_deg, crossover)
        assert found["gain_margin_db"] == pytest.approx(gain_db, abs=0.2)
        assert found["phase_margin_deg"] == pytest.approx(phase_deg, abs=0.5)
        assert found["crossover_rad_s"] == pytest.approx(crossover, rel=0.01)


def test_the_stated_delay_is_where_the_loop_turns_unstable():
    ticks = simulated(table({}))["z"].margins()["delay_margin_s"] / TICK_S

    def growth(late_ticks):
        script = [ARM, at(0, "point", yaw_deg=0.1)]
        error = simulate(table({"late_ticks": late_ticks}), {"command": script, "duration_s": 60})["error"]
        return error["attitude_rad"][-1000:].max() / error["attitude_rad"][1000:2000].max()

    assert growth(int(ticks)) < 1 < growth(int(ticks) + 1)
    with pytest.raises(RunError, match="unstable"):
        simulated(table({"late_ticks": int(1.3 * ticks)}))


def test_a_change_of_gains_ends_the_measurement():
    result = simulate(table({}), {"command": [ARM, at(1, "margins"), at(2, "gains", gains={"kp": 5})]})
    assert answers(result, "margins")[-1] == ("failed", "the mode, law, gains or guidance changed")


def test_a_run_is_shown_beside_its_simulation(cli, tmp_path):
    script = '[{at_s=0, name="arm"}, {at_s=1, name="law", law="pid"}, {at_s=2, name="margins", strength=3}]'
    (tmp_path / "scenario.toml").write_text(
        f'format = 1\nrig = "yaw-table"\nduration_s = 300\ncommand = {script}'
    )
    cli("run", ".", "--fast", "--link", "direct", "--set", "log.rate_hz=2", "--out", "run")
    result = json.loads(cli("margins", "run", "--json").stdout)
    measured, in_simulation = result["axes"], result["simulated"]
    assert measured["x"]["phase_margin_deg"] is None and (tmp_path / result["report"]).is_file()
    assert measured["z"]["phase_margin_deg"] == pytest.approx(in_simulation["z"]["phase_margin_deg"], abs=5)
