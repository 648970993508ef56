"""The station's server and what it says to draw, without a browser."""

import asyncio
import http.client
import math
import time
from importlib import import_module
from urllib.parse import urlsplit

import aiohttp
import msgspec
import numpy as np
import pytest
from scipy.optimize import linprog

from airbearing import InputError, Law, Log
from airbearing.core import plugins
from airbearing.core.channels import Batch, Frame
from airbearing.core.commands import Command, schema_of
from airbearing.core.records import layout
from airbearing.core.units import spellings
from airbearing.flight.catalogue import ACTUATORS, GUIDANCE, LAWS, TASKS
from airbearing.flight.guidance.slew import Slew
from airbearing.ground.feed import Feed
from airbearing.ground.gauges import Gauges
from airbearing.ground.history import History
from airbearing.ground.playback import Playback
from airbearing.ground.station import plots
from airbearing.ground.station.forms import arguments_from, fields_of
from airbearing.ground.station.server import listen, serving
from airbearing.ground.station.viewer import Look, Press, Viewer


@pytest.fixture(scope="module")
def playback(logged_slew):
    return Playback(Log(logged_slew))


@pytest.fixture(scope="module")
def address(playback):
    with listen(0) as listener, serving(playback, listener) as address:
        yield urlsplit(address)


def status_of(address, path, method="GET", **headers):
    connection = http.client.HTTPConnection(address.netloc)
    connection.request(method, path, headers=headers)
    status = connection.getresponse().status
    connection.close()
    return status


def test_nothing_is_served_without_the_token(address):
    token = address.query.removeprefix("token=")
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    for path in ("/", "/?token=", f"/?token={token[:-1]}", "/?token=%C3%A9", "/x/station.js", "/nothing"):
        assert (status_of(address, path), status_of(address, path, "POST")) == (401, 401)
    assert status_of(address, "/x/socket", **upgrade) == 401
    assert status_of(address, f"/{token}/socket", **upgrade) == 101
    assert status_of(address, f"/{token}/socket", Origin="http://127.0.0.1:1", **upgrade) == 403
    assert status_of(address, f"/?{address.query}", Host="127.0.0.1.example.org") == 403
    assert status_of(address, f"/?{address.query}", Host="localhost:9000") == 200
    assert status_of(address, f"/{token}/station.js") == 200
    assert status_of(address, f"/{token}/..%2Fserver.py") == 404


@pytest.mark.parametrize("text", ["{", '{"type": "look", "bucket_s": 0}', '"' + "x" * 70_000 + '"'], ids=len)
def test_a_bad_or_oversized_message_only_closes_its_own_socket(address, text):
    async def reply_to(text):
        url = f"http://{address.netloc}/{address.query.removeprefix('token=')}/socket"
        async with aiohttp.ClientSession() as session, session.ws_connect(url) as socket:
            await socket.send_str(text)
            return (await socket.receive(30)).type

    assert asyncio.run(reply_to(text)) != aiohttp.WSMsgType.TEXT
    assert asyncio.run(reply_to('{"type": "look"}')) == aiohttp.WSMsgType.TEXT


def test_a_taken_port_is_named(address):
    with pytest.raises(InputError, match=f"port {address.port} is taken"):
        listen(address.port)


def test_a_command_from_an_old_page_is_not_passed_on_but_safe_and_stop_are(flying):
    feed = Feed(flying.endpoint, attended=False)
    viewer = Viewer(feed)
    while "setup" not in (frame := viewer.take(Look())):
        time.sleep(0.05)
    viewer.take(Press(frame["setup"]["record"], frame["stamp_s"] - 5, "arm"))
    viewer.take(Press("an earlier run", frame["stamp_s"] + 60, "arm"))
    viewer.take(Press("an earlier run", frame["stamp_s"] - 5, "safe"))
    viewer.take(Press("an earlier run", frame["stamp_s"] - 5, "stop"))
    assert viewer._tickets[-1].settled.wait(30)
    feed.close()
    assert [status for _, status, _ in viewer.take(Look())["commands"]] == 2 * ["rejected"] + 2 * ["done"]


def test_every_channel_of_a_log_can_be_plotted(playback):
    catalogue = plots.catalogue(playback)
    assert {plot.channel for plot in catalogue.values()} == set(playback.channels)
    for plot in catalogue.values():
        t_s, *lines = plots.points(playback, plot, 2.0, 12.0, 0.125)
        assert t_s[0] == 2.0
        assert t_s == sorted(t_s)
        assert [len(line) for line in lines] == [len(t_s)] * len(plot.lines)
    assert max(plots.points(playback, catalogue["/wheel.speed_rad_s"], 0, 0, 1)[1]) == pytest.approx(
        400, abs=15
    )


def test_thinning_keeps_every_spike_even_beside_a_gap():
    t_s, values = np.arange(100_000) / 1e3, np.zeros((100_000, 2))
    values[12_345, 0], values[12_346, 1], values[12_347], values[77_777, 0] = 5, -3, np.nan, -1
    thin_s, thin = plots.thinned(t_s, values, 0.25)
    assert len(thin_s) == 800
    assert sorted(thin[thin != 0]) == [-3, -1, 5]
    assert thin_s[thin[:, 0] == 5] == pytest.approx(12.345, abs=0.25)


def test_history_keeps_the_newest_frames_in_order_in_fixed_memory():
    frame = Frame("test")
    frame.record("/count", layout(number=int))
    history, count, generator = History(frame.size, 100 * frame.size), 0, np.random.default_rng(1)
    for size in generator.choice([1, 2, 7, 40, 130], 200):
        numbers = np.arange(count, count := count + size)
        history.add(Batch("test", 0, frame.size, np.stack([numbers * 10**9, numbers], 1).tobytes(), []))
        kept = history.window(frame.channels[0], -math.inf, math.inf)["number"]
        assert min(count, 75) <= len(kept) <= 100
        assert kept.tolist() == list(range(count - len(kept), count))
    assert history.window(frame.channels[0], count - 5.5, count - 3)["number"].tolist() == [
        count - back for back in (6, 5, 4, 3)
    ]


def test_a_form_speaks_degrees():
    fields = fields_of(Slew.COMMAND.declaration()["schema"], {})
    shown = {field.key: (field.unit, field.shown) for field in fields}
    assert (shown["yaw_deg"], shown["max_rate_deg_s"]) == (("deg", ""), ("deg/s", "20"))
    typed = {"yaw_deg": " ", "quat": "0 0, .6 −0.8", "tolerance_deg": "1e-1"}
    assert arguments_from(fields, typed) == {"quat": [0, 0, 0.6, -0.8], "tolerance_deg": 0.1}
    with pytest.raises(InputError, match="no field 'k1'"):
        arguments_from(fields, {"k1": "1"})


def test_the_momentum_bar_is_the_share_of_what_the_wheels_could_hold(playback):
    wheels = playback.header.rig["wheel"]
    most_nms = np.array([np.multiply(w["axis"], w["inertia_kg_m2"] * w["max_speed_rad_s"]) for w in wheels])
    for t_s in (2.0, 7.0):
        momentum_nms = playback.at("/state", t_s)["stored_momentum_nms"]
        equations = np.column_stack([most_nms.T, -momentum_nms])
        times = -linprog(
            [0, 0, 0, 0, -1], A_eq=equations, b_eq=[0] * 3, bounds=[(-1, 1)] * 4 + [(0, None)]
        ).fun
        (bar,) = (gauge for gauge in Gauges(playback).at(t_s) if gauge.label == "momentum")
        assert bar.share == pytest.approx(1 / times)


def test_a_cmg_rig_gets_its_own_panels_and_true_momenta(cli, tmp_path):
    cli(
        "run",
        "cmg-slew",
        "--fast",
        "--link",
        "direct",
        "--out",
        "run",
        "--duration",
        8,
        "--set",
        "require={}",
    )
    playback = Playback(Log(tmp_path / "run"))
    frame = Viewer(playback).take(Look())
    assert {"singularity", "momentum", "cmg0 rate"} <= {gauge["label"] for gauge in frame["gauges"]}
    assert "/cmg.gimbal_angle_rad" in frame["setup"]["first_plots"]
    drawn_nms = sum(
        shown["axis"] * shown["share"] * cmg["inertia_kg_m2"] * cmg["nominal_speed_rad_s"]
        for shown, cmg in zip(frame["pose"]["cmgs"], playback.header.rig["cmg"], strict=True)
    )
    held_nms = playback.at("/cmgs")["momentum_nms"]
    assert np.linalg.norm(drawn_nms - held_nms) < 0.02 * np.linalg.norm(held_nms)


def test_every_command_and_law_has_a_form_that_it_can_read_back():
    for package in (GUIDANCE, *TASKS, ACTUATORS, LAWS, "airbearing.sim_hw.models"):
        for name in plugins.names_in(package):
            import_module(f"{package}.{name}")

    def family(kind):
        return [kind, *(member for child in kind.__subclasses__() for member in family(child))]

    for table in (*family(Command), *(law.Gains for law in family(Law))):
        fields = fields_of(schema_of(table), {})
        assert len(fields) == len(table.__struct_fields__)
        for declared in msgspec.structs.fields(table):
            (field,) = (field for field in fields if field.key in spellings(declared.name))
            if isinstance(declared.default, float) and field.shown:
                typed = arguments_from(fields, {field.key: field.shown})[field.key]
                assert typed * spellings(declared.name)[field.key] == pytest.approx(
                    declared.default, rel=1e-3
                )
