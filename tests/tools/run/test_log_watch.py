import shutil
from types import SimpleNamespace

import pytest

from airbearing.tools.run.log_watch import LogWatch
from tests.support import cycle_of, rig_document


@pytest.fixture
def watched(tmp_path, monkeypatch):
    """Gives the alarms that stand after some seconds more."""
    world, alarms = SimpleNamespace(t_s=0.0, free=1e10), cycle_of(rig_document(), {}).alarms
    monkeypatch.setattr(shutil, "disk_usage", lambda _: world)
    watch = LogWatch(tmp_path / "log", True, lambda: world.t_s)

    def after(seconds, free=1e10, size=0, writing=True, alive=True):
        world.t_s, world.free = world.t_s + seconds, free
        with (tmp_path / "log").open("wb") as log:
            log.truncate(int(size))
        if alive:
            watch.measure(writing)
        watch.tell(alarms)
        return set(alarms.standing)

    return after


def test_a_disk_that_is_nearly_full_or_soon_will_be(watched):
    assert not watched(2, free=110e6) and watched(2, free=90e6) == {"disk_nearly_full"}
    assert watched(2, free=110e6) and not watched(2, free=130e6)
    assert not watched(2, free=500e6, size=10e6) and watched(2, free=500e6, size=24e6)


def test_a_log_that_has_stalled_or_failed(watched):
    assert not watched(9, alive=False), "the recorder has not started yet"
    assert not watched(1) and not watched(2, alive=False)
    assert watched(2, alive=False) == {"log_stopped"} and not watched(1)
    assert watched(1, writing=False) == {"log_stopped"}
