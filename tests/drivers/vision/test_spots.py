"""The pictures here are painted by the formulas below, not by the simulator's renderer."""

import cv2
import numpy as np
import pytest
from scipy.special import erf, j1

from airbearing.drivers.vision.clutter import UNKNOWN
from airbearing.drivers.vision.rejections import rejections
from airbearing.drivers.vision.spots import Look, find_spots, survey_near

Y, X = np.mgrid[:96, :128].astype(float)


def gaussian(x, y, sigma, height=200.0):
    return height * np.exp(-0.5 * ((X - x) ** 2 + (Y - y) ** 2) / sigma**2)


def airy(x, y, sigma, height=200.0):
    u = 1.37 * np.hypot(X - x, Y - y) / sigma + 1e-9
    return height * (2 * j1(u) / u) ** 2


def defocused(x, y, sigma, height=200.0):
    return height / (1 + np.exp((np.hypot(X - x, Y - y) - 1.5 * sigma) / 0.5))


def picture(rng, light=0.0, hot=0, noise=2.0):
    image = np.clip(np.rint(20 + light + noise * rng.standard_normal(X.shape)), 0, 255).astype(np.uint8)
    image[rng.integers(96, size=hot), rng.integers(128, size=hot)] = rng.integers(100, 256, hot)
    return image


def rms_error_px(make, count=60):
    rng, errors = np.random.default_rng(1), []
    for _ in range(count):
        x, y = rng.uniform(35, 60, 2)
        (spot,) = find_spots(make(rng, x, y), Look())
        errors.append(np.hypot(spot.x_px - x, spot.y_px - y))
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize("sigma", [1, 2, 3])
@pytest.mark.parametrize(("hot", "slope"), [(0, 0.0), (60, 0.0), (0, 0.3), (60, 0.3)])
def test_centroid_error_is_near_the_cramer_rao_bound(sigma, hot, slope):
    def make(rng, x, y):
        return picture(rng, gaussian(x, y, sigma) + slope * (X - 0.3 * Y), hot)

    assert rms_error_px(make) < 0.016  # the bound is 0.0113


@pytest.mark.parametrize("shape", [airy, defocused])
@pytest.mark.parametrize("sigma", [1.2, 3])
def test_a_spot_need_not_be_gaussian(shape, sigma):
    assert rms_error_px(lambda rng, x, y: picture(rng, shape(x, y, sigma), hot=10)) < 0.03


@pytest.mark.parametrize("height", [400, 10_000])
def test_a_saturated_spot(height):
    assert rms_error_px(lambda rng, x, y: picture(rng, gaussian(x, y, 2, height), hot=10)) < 0.015


@pytest.mark.parametrize(("scale", "height"), [(1, 200), (16, 200), (16, 900), (257, 200), (257, 900)])
def test_sixteen_bit_frames_of_any_depth(scale, height):
    def make(rng, x, y):
        image = picture(rng, gaussian(x, y, 1.1, height), hot=10).astype(np.uint16) * scale
        image[round(y) + 3, round(x) - 4] = 65535
        return image

    assert rms_error_px(make, 20) < 0.02


@pytest.mark.parametrize("value", [0, 255])
def test_a_dead_or_hot_pixel_on_the_spot_itself(value):
    def make(rng, x, y):
        image = picture(rng, gaussian(x, y, 2))
        image[round(y) + rng.integers(-3, 4), round(x) + rng.integers(-3, 4)] = value
        return image

    assert rms_error_px(make) < 0.03


def test_spots_that_overlap_are_both_found_the_brighter_first():
    image = picture(np.random.default_rng(0), gaussian(50.3, 40.2, 1.5, 120) + gaussian(57.1, 42.6, 1.5))
    found = [spot[:2] for spot in find_spots(image, Look())]
    np.testing.assert_allclose(found, [(57.1, 42.6), (50.3, 40.2)], atol=0.05)


def test_a_beacon_beside_a_lamp():
    lamp = defocused(35, 48, 15, 500)
    (spot,) = find_spots(picture(np.random.default_rng(0), lamp + gaussian(75.4, 50.7, 1.5)), Look())
    assert spot[:2] == pytest.approx((75.4, 50.7), abs=0.04)


@pytest.mark.parametrize("height", [200, 3000])
def test_colour_picks_the_beacon_even_when_its_core_is_white(height):
    rng = np.random.default_rng(0)
    red, green, white = (gaussian(x, 40.5, 1.5, height) for x in (25.2, 60.7, 100.1))
    channels = [0.1 * red + 0.2 * green + white, 0.2 * red + green + white, red + 0.2 * green + white]
    image = np.dstack([picture(rng, light) for light in channels])
    for colour, places in (("red", [25.2]), ("green", [60.7]), ("blue", []), ("any", [25.2, 60.7, 100.1])):
        found = sorted(spot.x_px for spot in find_spots(image, Look(colour=colour)))
        assert found == pytest.approx(places, abs=0.04)


def test_lamps_streaks_and_hot_pixels_are_no_spots():
    rng = np.random.default_rng(0)
    for _ in range(100):
        x, y = rng.uniform(-10, 138), rng.uniform(-10, 106)
        streak = cv2.line(np.zeros(X.shape), (64, 48), (int(x) + 130, int(y)), rng.uniform(80, 400), 2)
        for light in (
            defocused(x, y, rng.uniform(9, 30), rng.uniform(50, 600)),
            gaussian(x, y, rng.uniform(7, 40), rng.uniform(50, 600)),
            cv2.GaussianBlur(streak, (0, 0), 1.0),
        ):
            assert find_spots(picture(rng, light, hot=10), Look()) == []


def test_a_window_gives_the_same_centre_as_the_whole_frame():
    image = picture(np.random.default_rng(0), gaussian(20.3, 80.6, 2) + gaussian(100, 20, 2, 100))
    (near,) = survey_near(image, Look(), UNKNOWN, 15.0, 85.0, 30.0)
    assert near.spot[:2] == pytest.approx(find_spots(image, Look())[0][:2], abs=0.005)
    assert survey_near(image, Look(), UNKNOWN, -200.0, 500.0, 30.0) == []


@pytest.mark.parametrize(("sigma", "height"), [(0.5, 200), (0.6, 120), (0.7, 100), (0.5, 900)])
def test_a_sharp_star(sigma, height):
    def share(offset):
        return erf((offset + 0.5) / sigma / 2**0.5) - erf((offset - 0.5) / sigma / 2**0.5)

    def make(rng, x, y):
        return picture(rng, height * share(X - x) * share(Y - y) / share(0) ** 2)

    assert rms_error_px(make, 30) < 0.04


@pytest.mark.parametrize("height", [1000, 5000, 20_000])
def test_a_bloomed_spot_that_was_compressed(height):
    def make(rng, x, y):
        halo = 0.1 * height / (1 + ((X - x) ** 2 + (Y - y) ** 2) / 16) ** 2
        jpeg = cv2.imencode(".jpg", picture(rng, gaussian(x, y, 2, height) + halo), [1, 80])[1]
        return cv2.imdecode(jpeg, cv2.IMREAD_GRAYSCALE)

    assert rms_error_px(make, 20) < 0.1


def test_a_crowd_of_stars_is_no_lit_room():
    places = [(x, y) for x in range(10, 120, 13) for y in range(10, 90, 13)]
    light = sum(gaussian(x, y, 1.2, 150 + x // 2) for x, y in places) - 14
    assert len(find_spots(picture(np.random.default_rng(0), light, noise=1.0), Look())) == len(places)


def test_a_dim_beacon_in_a_dark_frame_is_taken_unless_a_floor_is_set():
    image = picture(np.random.default_rng(0), gaussian(90, 40, 2, 22) + defocused(25, 48, 10, 500))
    assert len(find_spots(image, Look())) == 1
    assert find_spots(image, Look(min_brightness=30)) == []


@pytest.mark.parametrize(
    ("light", "look", "reason", "keys"),
    [
        (gaussian(64, 48, 2, 60), {"min_brightness": 100}, "too dim", {"min_brightness"}),
        (gaussian(64, 48, 7), {}, "too large", {"max_radius_px"}),
        (defocused(64, 48, 11, 400), {}, "too large", {"max_radius_px"}),
        (gaussian(64, 48, 3), {"max_radius_px": 2}, "too large", {"max_radius_px"}),
        (gaussian(64, 48, 2), {"colour": "green"}, "other colour", {"colour"}),
        (gaussian(64, 48, 0.01), {}, "hot pixel", set()),
        (200.0 * (abs(X - 64) < 30) * (abs(Y - 48) < 2), {}, "streak", set()),
    ],
)
def test_a_light_that_is_passed_over_has_its_reason_and_a_setting_that_takes_it(light, look, reason, keys):
    rng = np.random.default_rng(0)
    image = np.dstack([picture(rng), picture(rng), picture(rng, light)])
    assert find_spots(image, Look(**look)) == []
    (rejection,) = rejections(image, Look(**look))
    assert (rejection.reason, rejection.setting.keys()) == (reason, keys)
    assert rejection.spot[:2] == pytest.approx((64, 48), abs=0.5)
    assert len(find_spots(image, Look(**look | rejection.setting))) == bool(keys)


@pytest.mark.parametrize("shape", [(1, 1), (7, 300), (8, 8), (9, 17), (300, 8)])
@pytest.mark.parametrize("level", [0, 255])
def test_tiny_and_blank_pictures(shape, level):
    assert find_spots(np.full(shape, level, np.uint8), Look()) == []
    assert rejections(np.full(shape, level, np.uint8), Look()) == []
