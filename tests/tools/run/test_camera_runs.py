"""The loop closed through a camera."""

import json
import threading

import numpy as np
import pytest
import zmq
from scipy.spatial.transform import Rotation

from airbearing.core import sockets
from airbearing.core.errors import InputError
from airbearing.core.log.reader import Log
from airbearing.core.sockets import free_endpoint
from airbearing.drivers.serial.lines import simulating_all_but
from airbearing.drivers.vision.lens import Lens, write_lens
from airbearing.drivers.vision.live import pack_frame
from airbearing.drivers.vision.recordings import Frame
from airbearing.drivers.vision.tracker import State
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from tests.support import faults

IN_VIEW = {"truth.quat": Rotation.from_euler("z", 75, degrees=True).as_quat().tolist(), "require": {}}
TOLERANT = {"require": {}, "command": [], "rig.camera.0.timeout_s": 5, "rig.limits.lost_time_s": 5}
HOLD = [{"at_s": 0, "name": "arm"}, {"at_s": 0.5, "name": "track"}]


def rms_deg(columns, field, from_s):
    return np.degrees(np.sqrt(np.mean(columns[field][columns["t_s"] >= from_s] ** 2)))


def as_options(changes):
    return [
        word
        for name, value in changes.items()
        for word in ("--set", f"{name}={json.dumps(value, separators=(',', '='))}")
    ]


def with_fault(fault, device, **more):
    inject = {"at_s": 1, "name": "inject", "fault": fault, "device": device} | more
    return simulate("beacon-track", IN_VIEW | {"duration_s": 3, "command": [*HOLD, inject]})


@pytest.mark.parametrize("brightness", [0, 900])
def test_in_a_lit_room_only_a_bloomed_beacon_gives_a_lock(brightness):
    lights = [{"position_m": [0.5, 3.0, 0.3], "brightness": brightness}] if brightness else []
    room = {"truth.scene": {"room_brightness": 200, "light": lights}, "truth.rate_deg_s": [0, 0, 5]}
    room |= {"truth.camera": {"bloom": 0.1, "jpeg_quality": 85}, "duration_s": 0.6, "command": []}
    states = simulate("beacon-track", IN_VIEW | room)["camera"]["state"][30:, 0]
    assert set(states) == {State.LOCK if brightness else State.SEARCH}


def test_beacon_track_holds_the_fixed_beacon_and_rides_out_the_occlusion():
    result = simulate("beacon-track", {"seed": 5})
    assert result.summary["failures"] == []
    truth, camera = result["truth"], result["camera"]
    at_rest = (truth["t_s"] >= 20) & (truth["t_s"] < 30)
    body = Rotation.from_quat(truth["quat"][at_rest])
    beacon_m = body.inv().apply([0.5, 3.0, 0.3]) - [0.09, 0.0, 0.04]
    off_deg = np.degrees(np.arctan2(np.hypot(*beacon_m[:, 1:].T), beacon_m[:, 0]))
    assert np.sqrt(np.mean(off_deg**2)) < 0.01
    states = camera["state"][:, 0]
    changes = states[np.diff(states, prepend=-1) != 0]
    assert changes.tolist() == [State.SEARCH, State.LOCK, State.COAST, State.LOST, State.LOCK]


@pytest.mark.parametrize("name", ["target-pose", "demo"])
def test_the_other_camera_scenarios_pass(name):
    assert simulate(name, {"seed": 5}, keep=()).summary["failures"] == []


def test_the_platform_points_by_the_picture_and_not_by_the_truth(tmp_path):
    lens = Lens.ideal((640, 480), np.radians(40))
    lens.matrix[0, 2] += 15.0
    write_lens(tmp_path / "lens.yaml", lens, 0.1)
    changes = {"rig.camera.0.distortion": [], "duration_s": 12, "command": HOLD}
    changes["truth.rig"] = {"camera.0.calibration": str(tmp_path / "lens.yaml")}
    result = simulate("beacon-track", IN_VIEW | changes)
    assert rms_deg(result["truth"], "target_error_rad", 11) == pytest.approx(np.degrees(15 / 879), abs=0.02)


@pytest.mark.parametrize("yaw_deg", [0, 100, -170])
def test_landmarks_give_the_attitude_from_any_heading_while_spinning(yaw_deg):
    start = Rotation.from_euler("zx", [yaw_deg, 8], degrees=True).as_quat().tolist()
    spinning = {"truth.quat": start, "truth.rate_deg_s": [0, 0, 20], "truth.wheel_speed_rpm": 0}
    result = simulate("beacon-track", spinning | {"duration_s": 4, "command": [], "require": {}})
    # Ignoring the 30 ms delay would cost 0.6 degrees, and the camera's offset from the pivot 2.
    assert rms_deg(result["error"], "estimate_rad", 1.0) < 0.01
    assert not result["residual"]["rejected"].any()


def test_the_estimate_is_found_again_after_the_gyro_has_led_it_astray():
    commands = [
        {"at_s": 1, "name": "inject", "fault": "dead", "device": "up", "duration_s": 1},
        {"at_s": 1, "name": "inject", "fault": "bias", "device": "gyro0", "size": 0.3, "duration_s": 0.8},
    ]
    result = simulate("beacon-track", {"duration_s": 5, "command": commands, "require": {}})
    assert np.degrees(np.nanmax(result["error"]["estimate_rad"])) > 10
    assert rms_deg(result["error"], "estimate_rad", 4.0) < 0.05


def test_a_frozen_picture_is_lost_and_named():
    result = with_fault("stuck", "ahead")
    assert result["camera"]["state"][-1, 0] == State.LOST
    assert faults(result) == [("frozen_sensor", "isolate")]
    assert faults(with_fault("stuck", "up")) == [("frozen_sensor", "isolate")]


def test_one_nan_from_the_camera_poisons_nothing():
    result = with_fault("nan", "ahead")
    assert faults(result) == [("non_finite_reading", "warn")]
    assert np.isfinite(result["state"]["torque_nm"]).all()


def test_lockstep_is_the_same_on_both_links_and_replays(cli, tmp_path):
    changes = {"duration_s": 5, "require": {}}
    cli("run", "target-pose", "--fast", "--out", "zmq", *as_options(changes))
    over_zmq, direct = Log(tmp_path / "zmq"), simulate("target-pose", changes)
    assert direct["camera"]["valid"].any()
    np.testing.assert_array_equal(over_zmq["truth"]["quat"], direct["truth"]["quat"])
    cli("replay", "zmq")


def test_in_real_time_the_tracker_has_its_own_process(cli, tmp_path):
    assembly = Assembly(Plan(load_scenario("target-pose"), "zmq", paced=True))
    assert list(assembly.extensions[0].processes()) == ["renderer_up", "tracker_up"]
    options = as_options(TOLERANT)
    done = cli(
        "run",
        "target-pose",
        "--duration",
        3,
        "--out",
        "run",
        "--json",
        "--endpoint",
        free_endpoint(),
        *options,
    )
    assert json.loads(done.stdout)["passed"]
    camera = Log(tmp_path / "run")["camera"]
    assert camera["range_m"][camera["valid"]] == pytest.approx(1.73, abs=0.01)
    assert camera["valid"].sum() > 10


@pytest.fixture
def camera_on_the_network():
    """Publishes a beacon 44 px left of the centre, stamped by a clock of its own."""
    imager, stop = Imager((640, 480), Sensitivity(), np.random.default_rng(0)), threading.Event()

    def publish():
        while not stop.wait(0.03):
            socket.send(pack_frame(Frame(imager.expose([Light(319.5 - 44, 239.5, 200.0)]), 12345)))

    with sockets.bind(zmq.PUB, "tcp://127.0.0.1:0") as socket:
        address, thread = socket.last_endpoint.decode(), threading.Thread(target=publish)
        thread.start()
        yield address
        stop.set()
        thread.join()


def only_the_camera_real(source):
    changes = simulating_all_but(["ahead"], load_scenario("beacon-track").rig)
    return changes | {"rig.camera.0.device": {"driver": "opencv", "source": source}, "require": {}}


def test_a_real_camera_is_read_on_the_flight_loops_clock(cli, tmp_path, camera_on_the_network):
    changes = (
        only_the_camera_real(camera_on_the_network)
        | TOLERANT
        | {"duration_s": 3, "rig.camera.1.timeout_s": 5}
    )
    cli("fly", "beacon-track", "--out", "run", "--endpoint", free_endpoint(), *as_options(changes))
    camera = Log(tmp_path / "run")["camera"]
    new = camera["valid"][:, 0] & (np.diff(camera["t_ns"][:, 0], prepend=0) != 0)
    assert new.sum() > 10
    assert camera["azimuth_rad"][new, 0] == pytest.approx(np.arctan(44 / 879.2), abs=2e-4)
    assert 0.02 < np.median(camera["t_s"][new] - camera["t_ns"][new, 0] / 1e9) < 0.3


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {"rig.camera.0.distortion": [], "rig.camera.0.calibration": "absent.yaml"},
            "camera.0.calibration.*cannot be read",
        ),
        ({"rig.camera.0.exposure_ms": 50}, "longer than the 33.3 ms"),
        ({"rig.camera.0.on": "dek", "command": []}, "camera.0.on: there is no 'dek'"),
        ({"rig.camera.0.device": {"driver": "opencv", "sorce": 1}}, "did you mean 'source'"),
        ({"rig.camera.0.leds_m": [[0, 0, 0], [0, 1, 0], [0, 2, 0]]}, "evenly spaced"),
        ({"truth.scene.occlusion.0.light": "becon"}, "did you mean 'beacon'"),
    ],
)
def test_a_wrong_camera_or_scene_is_refused_by_key(changes, cause):
    with pytest.raises(InputError, match=cause):
        simulate("beacon-track", changes)


def test_a_missing_camera_is_named_before_anything_starts():
    scenario = load_scenario("beacon-track", only_the_camera_real("/dev/video987"))
    with pytest.raises(InputError, match=r"camera\.0\.device: camera /dev/video987 cannot be opened"):
        Assembly(Plan(scenario, "devices", paced=True))
