import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from airbearing.core.errors import InputError
from airbearing.drivers.vision.lens import Lens
from airbearing.drivers.vision.patterns import pattern_of
from airbearing.drivers.vision.spots import Look
from airbearing.drivers.vision.tracker import State, Tracker
from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity

LENS = Lens.ideal((640, 480), 0.7, (-0.2, 0.05, 0.001, -0.001))
STEP_NS = 40_000_000
BAR = [(0.0, 0.10, 0.05), (0.0, 0.03, 0.05), (0.0, -0.12, 0.05)]
TRIANGLE = [(0.0, 0.0, 0.0), (0.0, 0.2, 0.0), (0.0, 0.04, 0.11)]
FLAT = [(0.0, 0.2, 0.1), (0.0, -0.15, 0.16), (0.0, -0.1, -0.2), (0.0, 0.06, -0.05)]
SOLID = [*FLAT, (-0.12, 0.0, 0.06), (0.05, 0.22, -0.17)]


class Bench:
    def __init__(self, leds_m=(), **settings):
        self.rng = np.random.default_rng(3)
        self.imager = Imager(LENS.size, Sensitivity(), self.rng)
        self.tracker = Tracker(LENS, Look(), leds_m, **settings)
        self.clock = itertools.count(0, STEP_NS)

    def show(self, *lights):
        return self.tracker.update(self.imager.expose(lights), next(self.clock))

    def hold(self, *lights, frames=4):
        return [self.show(*lights) for _ in range(frames)][-1]


def lights_at(points):
    return [Light(x, y, 200.0) for x, y in LENS.pixels(points)]


def test_search_lock_coast_lost_and_reacquire():
    bench = Bench(coast_s=0.2)
    beacon = [Light(300.0, 200.0, 200.0)]
    script = [[]] * 2 + [beacon] * 4 + [[]] + [beacon] + [[]] * 7 + [[Light(50.0, 400.0, 200.0)]] * 3
    states = "".join("SLCX"[bench.show(*lights).state] for lights in script)
    assert states == "SSSSLLCLCCCCCXXXXL"


def test_angles_and_rates_of_a_moving_beacon_through_a_distorting_lens():
    bench, rates_rad_s = Bench(), np.array([0.3, -0.2])
    for frame in range(45):
        angles_rad = np.array([-0.28, 0.2]) + rates_rad_s * frame * STEP_NS / 1e9
        hidden = 35 <= frame < 40
        sighting = bench.show(*lights_at([(1.0, *np.tan(angles_rad))])[hidden:])
        if frame >= 20:
            assert sighting.t_ns == frame * STEP_NS
            assert sighting[2:4] == pytest.approx(angles_rad, abs=5e-4 if hidden else 1e-4)
            assert sighting[4:6] == pytest.approx(rates_rad_s, abs=2e-3)
    assert sighting.state == State.LOCK


def test_no_lock_in_ten_thousand_frames_of_glints_hot_pixels_and_a_lamp():
    bench = Bench()
    lamp = bench.imager.expose([Light(100.0, 100.0, 400.0, radius_px=25.0)])[50:150, 50:150]
    for frame in range(10_000):
        glint = Light(*bench.rng.uniform(0, 480, 2), 250.0)
        image = bench.imager.expose([glint] if frame % 5 == 0 else [])
        image[50:150, 50:150] = lamp
        assert bench.tracker.update(image, frame * STEP_NS).state == State.SEARCH


def test_a_glint_beside_the_beacon_does_not_pull_it():
    bench, beacon = Bench(), Light(300.0, 200.0, 150.0)
    bench.hold(beacon)
    sighting = bench.show(beacon, Light(311.0, 204.0, 250.0))
    assert sighting.trails[sighting.fix.spots[0]].spot[:2] == pytest.approx((300.0, 200.0), abs=0.1)


def test_a_dim_light_does_not_take_the_place_of_a_hidden_beacon():
    bench, beacon, decoy = Bench(), Light(300.0, 200.0, 200.0), Light(340.0, 210.0, 45.0)
    first = bench.hold(beacon, decoy)
    assert State.LOCK not in {bench.show(decoy).state for _ in range(50)}
    assert bench.hold(beacon, decoy).azimuth_rad == pytest.approx(first.azimuth_rad, abs=1e-4)


def test_a_frozen_picture_is_declared_lost():
    bench, beacon = Bench(), Light(300.0, 200.0, 200.0)
    bench.hold(beacon)
    image = bench.imager.expose([beacon])
    sightings = [bench.tracker.update(image, next(bench.clock)) for _ in range(30)]
    assert [sighting.state for sighting in sightings].count(State.LOCK) == 1
    assert (sightings[-1].state, sightings[-1].frozen) == (State.LOST, True)
    assert bench.hold(beacon).state == State.LOCK


def test_another_frame_size_is_refused():
    with pytest.raises(InputError, match=r"320×240.*640×480"):
        Bench().tracker.update(np.zeros((240, 320), np.uint8), 0)


@pytest.mark.parametrize("leds_m", [BAR, TRIANGLE])
@pytest.mark.parametrize("roll_deg", [0, 37, 179, -100])
def test_three_leds_give_identity_roll_range_and_the_aim_point(leds_m, roll_deg):
    origin_m = np.array([3.0, 0.4, -0.3])
    lights = lights_at(origin_m + Rotation.from_euler("x", roll_deg, degrees=True).apply(leds_m))
    sighting = Bench(leds_m).hold(Light(80.0, 60.0, 230.0), *lights)
    found = [sighting.trails[index].spot[:2] for index in sighting.fix.spots]
    np.testing.assert_allclose(found, [light[:2] for light in lights], atol=0.1)
    assert np.degrees(sighting.fix.roll_rad) == pytest.approx(roll_deg, abs=0.1)
    assert sighting.fix.range_m == pytest.approx(np.linalg.norm(origin_m), rel=0.002)
    assert sighting.fix.tangents == pytest.approx(origin_m[1:] / 3.0, abs=1e-4)


@pytest.mark.parametrize(("leds_m", "within_deg"), [(FLAT, 0.4), (SOLID, 0.06)])
@pytest.mark.parametrize("seed", range(8))
def test_pose_from_a_cold_start_with_a_stray_in_view(leds_m, within_deg, seed):
    rng = np.random.default_rng(seed)
    turn = Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * [180, 35, 35], degrees=True)
    origin_m = np.array([2.0, *rng.uniform(-0.2, 0.2, 2)])
    sighting = Bench(leds_m).hold(Light(60.0, 50.0, 230.0), *lights_at(origin_m + turn.apply(leds_m)))
    assert np.degrees((Rotation.from_quat(sighting.fix.quat).inv() * turn).magnitude()) < within_deg
    assert sighting.fix.range_m == pytest.approx(np.linalg.norm(origin_m), rel=0.002)


def test_pose_holds_while_leds_come_and_go():
    bench = Bench(SOLID)
    for frame in range(80):
        turn = Rotation.from_rotvec(np.array([0.03, 0.004, -0.003]) * frame)
        lights = lights_at(np.array([2.0, 0.0, 0.0]) + turn.apply(SOLID))
        sighting = bench.show(*(lights[2:] if 20 < frame < 40 else lights[:4] if frame > 70 else lights))
        if frame > 2:
            assert np.degrees((Rotation.from_quat(sighting.fix.quat).inv() * turn).magnitude()) < 0.5


def test_random_lights_are_not_taken_for_the_target():
    rng, pattern = np.random.default_rng(0), pattern_of(SOLID, LENS.focal_px)
    assert not any(pattern.recognise(rng.uniform(-0.2, 0.2, (5, 2)), None) for _ in range(10))


@pytest.mark.parametrize(
    ("leds_m", "cause"),
    [
        ([(0, -1, 0), (0, 0, 0), (0, 1, 0)], "evenly spaced"),
        ([(0, 0, 0), (0, 1, 0)], "3 to 8"),
        ([(0, y, 0) for y in (0, 1, 3, 7)], "one line"),
        ([(0, 0, 0), (0, 1, 0), (0, 1, 0)], "same place"),
    ],
)
def test_an_array_that_cannot_be_told_apart_is_refused(leds_m, cause):
    with pytest.raises(ValueError, match=cause):
        pattern_of(leds_m, 800.0)
