"""Platforms whose true numbers differ from their rigs', and runs of them with the truth taken out."""

import numpy as np

from airbearing.tools.run.scenario import load_scenario
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.calibration.recording import Recording


def unseen(seed, offset_um, rig="balance"):
    """Changes that give another inertia, each moment about 16% off, and an offset in any direction."""
    random = np.random.default_rng(seed)
    stated = np.array(load_scenario("identify", {"rig": rig}).rig.body.inertia_kg_m2)
    while True:
        stretch = np.eye(3) + 0.08 * random.standard_normal((3, 3))
        inertia = stretch @ stated @ stretch.T
        least, middle, most = np.linalg.eigvalsh(inertia)
        if most < least + middle:
            break
    direction = random.standard_normal(3)
    offset_m = direction / np.linalg.norm(direction) * offset_um * 1e-6
    truth = {"truth.inertia_kg_m2": inertia.tolist(), "truth.cg_offset_m": offset_m.tolist()}
    return {"rig": rig, "seed": seed} | truth


def recorded(name, changes=None):
    """The run, and what a calibration may see of it."""
    scenario = load_scenario(name, changes)
    result = simulate(scenario)
    seen = {name: c for name, c in result.channels.items() if not name.startswith(("/truth", "/error"))}
    return result, Recording(scenario.rig, seen)


def assert_honest(errors_in_sigmas):
    """Neither claims too much, nor hides behind a wide margin."""
    sizes = np.abs(errors_in_sigmas).ravel()
    assert 0.55 < np.mean(sizes < 1) < 0.9
    assert np.mean(sizes < 2) > 0.88
    assert sizes.max() < 4.5
