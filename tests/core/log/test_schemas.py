"""Lichtblick's rules are those of its `parseJsonSchema.ts`; Foxglove's fields are from its own schemas."""

import base64
import json
from collections import defaultdict

import cv2
import jsonschema
import numpy as np
import pytest
from mcap.reader import make_reader

from airbearing import InputError, Log
from airbearing.core.channels import Frame
from airbearing.core.log import schemas
from airbearing.core.records import layout
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.launcher import Run
from airbearing.tools.run.scenario import load_scenario

FOXGLOVE_NEEDS = {
    "foxglove.FrameTransform": "timestamp parent_frame_id child_frame_id translation rotation",
    "foxglove.Log": "timestamp level message name file line",
    "foxglove.CompressedImage": "timestamp frame_id data format",
    "foxglove.SceneUpdate": "deletions entities",
}


def lichtblick_takes(schema, in_array=False):
    kind = schema.get("type")
    if kind == "object":
        return "properties" in schema and all(map(lichtblick_takes, schema["properties"].values()))
    if kind == "array":
        return not in_array and "items" in schema and lichtblick_takes(schema["items"], in_array=True)
    if kind == "string":
        return schema.get("contentEncoding") in ((None,) if in_array else (None, "base64"))
    return kind in ("number", "integer", "boolean")


def read(path):
    topics = defaultdict(list)
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        for _, channel, message in reader.iter_messages():
            topics[channel.topic].append(json.loads(message.data))
            assert message.log_time == round(topics[channel.topic][-1]["t_s"] * 1e9)
        summary = reader.get_summary()
    return topics, {
        channel.topic: summary.schemas[channel.schema_id] for channel in summary.channels.values()
    }


def flown(folder, changes):
    assert Run(Assembly(Plan(load_scenario("demo", changes))), folder).fly()["passed"]
    return Log(folder), *read(folder / "log.mcap")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    return flown(tmp_path_factory.mktemp("demo") / "run", {})


@pytest.fixture(scope="module")
def filmed(tmp_path_factory):
    return flown(
        tmp_path_factory.mktemp("filmed") / "run", {"log.pictures": True, "duration_s": 2, "require": {}}
    )


def test_the_rules_refuse_the_schemas_of_the_first_release(pytestconfig):
    _, old = read(pytestconfig.rootpath / "tests/formats/1/log.mcap")
    taken = {topic for topic, schema in old.items() if lichtblick_takes(json.loads(schema.data))}
    assert "/link" in taken and not taken & {"/state", "/gyro", "/events"}


@pytest.mark.parametrize("run", ["demo", "filmed"])
def test_every_schema_suits_lichtblick_and_is_true_of_its_messages(run, request):
    _, topics, described = request.getfixturevalue(run)
    for topic, record in described.items():
        schema = json.loads(record.data)
        assert schema["type"] == "object" and lichtblick_takes(schema), topic
        for message in topics[topic][:3] + topics[topic][::400]:
            jsonschema.validate(message, schema)
            assert message.keys() == schema["properties"].keys()
        if topic.startswith("/view/"):
            assert schema["properties"].keys() == {"t_s", *FOXGLOVE_NEEDS[record.name].split()}


@pytest.mark.parametrize("devices", [None, ["a"], ["a", "b"]])
@pytest.mark.parametrize("shape", [(), (3,), (2, 3), (2, 3, 4)])
def test_a_field_of_any_shape_suits_it_too(devices, shape):
    frame, kind = Frame("flight"), layout(value=shape or float)
    frame.record("/own", kind) if devices is None else frame.records("/own", kind, devices)
    schema = schemas.of_channel(frame.channels[0])
    assert lichtblick_takes(schema)
    whole = (len(devices), *shape) if devices else shape
    jsonschema.validate({"t_s": 0, "value": np.full(whole, None).tolist()}, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"t_s": 0, "value": ["text"]}, schema)


def test_the_viewers_platform_turns_as_the_logged_one_does(demo):
    log, topics, _ = demo
    for frame, channel, field in [
        ("estimate", "state", "quat"),
        ("reference", "state", "reference_quat"),
        ("truth", "truth", "quat"),
    ]:
        poses, logged = topics[f"/view/{frame}"], log[channel]
        t_s = np.array([pose["timestamp"]["sec"] + 1e-9 * pose["timestamp"]["nsec"] for pose in poses])
        assert np.diff(t_s) == pytest.approx(0.05) and t_s[-1] == 32
        quats = logged[field][np.searchsorted(logged["t_s"], t_s - 1e-6)]
        assert [[pose["rotation"][part] for part in "xyzw"] for pose in poses] == quats.tolist()
        assert {(pose["parent_frame_id"], pose["child_frame_id"]) for pose in poses} == {("lab", frame)}
    assert topics["/view/platform"][0]["entities"][0]["frame_id"] == "estimate"


def test_each_event_is_a_line_of_the_log_panel(demo):
    log, topics, _ = demo
    assert len(topics["/view/log"]) == len(log.events)
    assert any(line["message"].startswith('slew: {"yaw') for line in topics["/view/log"])


def test_pictures_are_logged_five_times_a_simulated_second(filmed):
    for camera in ("ahead", "up"):
        pictures = filmed[1][f"/view/camera/{camera}"]
        assert np.diff([picture["t_s"] for picture in pictures[1:]]) == pytest.approx(0.2, abs=0.05)
        assert len(pictures) in (10, 11)
        jpeg = np.frombuffer(base64.b64decode(pictures[-1]["data"]), np.uint8)
        assert cv2.imdecode(jpeg, cv2.IMREAD_COLOR).shape[1] == 480


def test_pictures_need_a_camera():
    with pytest.raises(InputError, match=r"pictures.*needs a rig with a camera"):
        load_scenario("slew", {"log.pictures": True})


def test_the_demos_log_is_small(demo):
    assert demo[0].path.stat().st_size < 4.6e6 and "/view/camera/up" not in demo[1]
