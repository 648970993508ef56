import numpy as np
import pytest
from pytest import approx
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.drivers.serial.wire import vectornav, xsens

BOTH = pytest.mark.parametrize("protocol", ["vectornav", "xsens"])
KINDS = ("gyro", "accelerometer", "magnetometer", "attitude_sensor")
ASKEW = Rotation.from_rotvec([0.3, -1.1, 0.7])
FORCE, FIELD = (1.0, -2.0, 9.5), (10e-6, 25e-6, -42e-6)


def angle_at(t_s):
    return np.array([0.2 * t_s, 0.1 * np.sin(40 * t_s), -0.05 * t_s**2])


def unit(bench, protocol, kinds=KINDS, baud=460800, **keys):
    made = bench(protocol, *[(kind, {"baud": baud}) for kind in kinds], **keys)
    still = {"specific_force_m_s2": FORCE, "field_t": FIELD, "quat": ASKEW.as_quat()}
    made.truth = lambda part, t_s: still | {"angle_rad": angle_at(t_s)}
    return made


@BOTH
def test_a_unit_is_found_at_its_own_baud_rate_and_read_in_our_units(bench, protocol):
    imu = unit(bench, protocol, north_deg=25)
    assert imu.connect() == ""
    assert imu.emulator.baud == 460800
    _, accelerometer, magnetometer, attitude = imu.host
    assert all(part.valid for part in imu.host)
    assert accelerometer.reading["specific_force_m_s2"] == approx(FORCE, rel=1e-6)
    assert magnetometer.reading["field_t"] == approx(FIELD, rel=1e-6)
    assert (Rotation.from_quat(attitude.reading["quat"]) * ASKEW.inv()).magnitude() < 1e-6


@pytest.mark.parametrize(("protocol", "north", "up"), [("vectornav", 0, -1), ("xsens", 1, 1)])
def test_the_wire_carries_the_vendors_world_frame(bench, protocol, north, up):
    imu = unit(bench, protocol, north_deg=25)
    imu.connect()
    frames = []
    imu.driver.receive = frames.append
    imu.tick(3)
    to_world = Rotation.from_quat(
        {"vectornav": vectornav, "xsens": xsens}[protocol].describe(frames[0])["quat"]
    )
    north_lab = Rotation.from_euler("z", 25, degrees=True).apply([0, 1, 0])
    assert (to_world * ASKEW.inv()).apply(north_lab) == approx(np.eye(3)[north], abs=1e-6)
    assert (to_world * ASKEW.inv()).apply([0, 0, 1]) == approx([0, 0, up], abs=1e-6)


@BOTH
@pytest.mark.parametrize("rate_hz", [100, 400])
def test_bursts_lose_no_sample_and_device_time_is_used(bench, protocol, rate_hz):
    imu = unit(bench, protocol, ["gyro"], rate_hz=rate_hz)
    imu.emulator.burst_ns = 16_000_000
    imu.connect()
    (gyro,), samples = imu.host, {}
    for _ in range(600):  # Past the wrap of an Xsens's clock.
        imu.tick()
        samples[gyro.taken_ns] = gyro.reading["angle_rad"]
    taken_s, angles = np.array(list(samples)) / 1e9, np.array(list(samples.values()))
    assert len(taken_s) < 400
    steps = np.diff(taken_s) * rate_hz
    assert steps == approx(steps.round(), abs=0.02)
    true_s = taken_s[0] + np.cumsum([0, *steps.round()]) / rate_hz
    start_s = min(np.arange(-20, 1) / 400 + round(taken_s[0], 2), key=lambda t: mismatch(angles, true_s, t))
    assert mismatch(angles, true_s, start_s) < 1e-6
    assert 0 <= taken_s[0] - start_s < 0.0125


def mismatch(angles, times_s, start_s):
    ticks_s = np.arange(3000) / 100  # Between the plant's ticks the emulator interpolates.
    expected = np.array([np.interp(times_s - times_s[0] + start_s, ticks_s, x) for x in angle_at(ticks_s)]).T
    return np.abs(angles - angles[0] - expected + expected[0]).max()


@BOTH
def test_the_angle_bridges_a_lost_packet_and_an_unplug(bench, protocol):
    imu = unit(bench, protocol, ["gyro"])
    imu.connect()
    (gyro,) = imu.host

    def drift_rad():
        return gyro.reading["angle_rad"][0] - 0.2 * gyro.taken_ns / 1e9

    before = drift_rad()
    imu.emulator.damage_out = lambda data: data[:9] + data[10:]
    imu.tick()
    imu.emulator.damage_out = bytes
    imu.tick(3)
    assert (imu.connection.damaged, drift_rad()) == (1, approx(before, abs=1e-5))
    imu.emulator.terminal.unplug()
    imu.tick(150)
    assert imu.connection.problem == "there is no such port"
    imu.emulator.restart()
    imu.emulator.terminal.plug()
    assert imu.ticks_until(lambda: gyro.taken_ns > imu.now_ns - 20_000_000, most=900) < 900
    assert drift_rad() == approx(before, abs=1e-3)


@BOTH
def test_a_saturated_or_lost_sensor_is_not_valid(bench, protocol):
    imu = unit(bench, protocol)
    imu.connect()
    for index in range(4):
        for number, part in enumerate(imu.plant):
            part.valid = number != index
        imu.tick(3)
        assert [part.valid for part in imu.host] == [number != index for number in range(4)]


@BOTH
def test_nan_does_not_poison_the_angle(bench, protocol):
    imu = unit(bench, protocol, ["gyro"])
    imu.connect()
    truth, imu.truth = imu.truth, lambda part, t_s: {"angle_rad": [np.nan] * 3}
    imu.tick(2)
    assert np.isnan(imu.host[0].reading["rate_rad_s"]).all()  # For the flight loop to name.
    imu.truth = truth
    imu.tick(4)
    assert imu.host[0].valid and np.isfinite(imu.host[0].reading["angle_rad"]).all()


def test_real_xsens_frames_without_inertial_data_do_not_turn_time_back(bench, shared):
    imu = unit(bench, "xsens", ["gyro"])
    times_ns = []
    for frame in xsens.Parser().feed((shared / "captures" / "xsens_fp1632.bin").read_bytes()):
        imu.driver.now_ns += 20_000_000
        imu.driver.receive(frame.data)
        times_ns.append(imu.host[0].taken_ns)
    assert np.diff(sorted(set(times_ns))) == approx([1e7] * 95, rel=1e-3)
    assert times_ns == sorted(times_ns)


def test_the_wrong_uart_is_named(bench):
    imu = unit(bench, "vectornav")
    imu.emulator.uart = 2
    assert "uart 1" in imu.connect()


def test_another_device_on_the_port_is_named(bench):
    imu, other = unit(bench, "vectornav", baud=115200), unit(bench, "xsens")
    imu.driver.port.url, imu.emulator, imu.plant = other.path, other.emulator, other.plant
    assert "no valid packet" in imu.connect()


@BOTH
def test_what_a_unit_cannot_do_is_refused(bench, protocol):
    with pytest.raises(InputError, match="baud: cannot be 12345"):
        unit(bench, protocol, baud=12345)
    with pytest.raises(InputError, match="cannot report at 1000 Hz"):
        unit(bench, protocol, rate_hz=1000)
    with pytest.raises(InputError, match="a unit has one gyro"):
        unit(bench, protocol, ["gyro", "gyro"])
