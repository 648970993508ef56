import numpy as np
import pytest
from scipy import ndimage

from airbearing.sim_hw.scene.imager import Imager, Light, Sensitivity

QUIET = {"bits": 16, "background": 0.0, "read_noise": 0.0, "electrons_per_count": 1e12, "hot_pixels": 0}


def imager(seed=0, **settings):
    return Imager((80, 60), Sensitivity(**settings), np.random.default_rng(seed))


@pytest.mark.parametrize("smear_px", [(0.0, 0.0), (9.0, -4.0)])
def test_a_light_keeps_its_place_and_flux_however_it_is_smeared(smear_px):
    image = imager(**QUIET, blur_px=1.2).expose([Light(40.3, 25.8, 100.0, smear_px=smear_px)]) / 257
    assert ndimage.center_of_mass(image) == pytest.approx((25.8, 40.3), abs=1e-3)
    assert image.sum() == pytest.approx(100.0 * 2 * np.pi * 1.2**2, rel=1e-3)
    spread = np.average((np.arange(80) - 40.3) ** 2, weights=image.sum(axis=0))
    assert spread == pytest.approx(1.2**2 + (1 + smear_px[0] ** 2) / 12, rel=0.01)


def test_lights_add_and_then_saturate():
    light = Light(40.0, 30.0, 100.0, radius_px=10.0)
    assert [imager(**QUIET).expose([light] * count)[30, 40] for count in (1, 2, 3)] == [25700, 51400, 65535]


def test_noise_is_read_noise_plus_shot_noise_and_new_in_each_frame():
    camera = imager(read_noise=2.0, electrons_per_count=10.0, hot_pixels=0)
    frames = np.array([camera.expose([Light(20.0, 30.0, 180.0, radius_px=12.0)]) for _ in range(200)])
    variance = frames.var(axis=0)
    assert variance[:, 60:].mean() == pytest.approx(4 + 20 / 10, rel=0.05)
    assert variance[26:34, 16:24].mean() == pytest.approx(4 + 200 / 10, rel=0.05)


def test_hot_pixels_stay_put_and_a_seed_repeats():
    camera, twin = imager(hot_pixels=5), imager(hot_pixels=5)
    first, second = camera.expose([]), camera.expose([])
    np.testing.assert_array_equal(np.argwhere(first > 40), np.argwhere(second > 40))
    assert (first > 40).sum() == 5
    np.testing.assert_array_equal(twin.expose([]), first)


def test_lights_off_the_sensor_leave_it_dark():
    assert not imager(**QUIET).expose([Light(np.nan, np.nan, 200.0), Light(-50.0, 900.0, 200.0)]).any()
