"""docs/reference.md derives from the declarations. `make docs` rewrites it."""

import ast
import inspect
import itertools
import math
import textwrap
from typing import Literal, get_args, get_origin

import msgspec

from airbearing.core import plugins
from airbearing.core.commands import Command
from airbearing.core.messages import HEALTH, STATE, STATE_NOT_LOGGED, TIMING
from airbearing.core.tables import Table, _unwrap
from airbearing.core.units import for_people
from airbearing.drivers.device import Device, Sensor
from airbearing.drivers.rig import Body, Lab, Limits, _RigFile
from airbearing.flight.catalogue import ACTUATORS, ESTIMATORS, GUIDANCE, TASKS, Control
from airbearing.flight.law import Law
from airbearing.flight.optics.cycle import MirrorGains
from airbearing.sim_hw.truth import Truth
from airbearing.sim_hw.world import Model
from airbearing.tools.run.requirements import ChannelLimit, Require
from tests.docs.pages import assert_documented, markdown_table


def notes_of(kind):
    """The strings that stand under a table's fields."""
    notes = {}
    for base in reversed(kind.__mro__[: kind.__mro__.index(Table)]):
        body = ast.parse(textwrap.dedent(inspect.getsource(base))).body[0].body
        for field, after in itertools.pairwise(body):
            if isinstance(field, ast.AnnAssign) and isinstance(after, ast.Expr):
                notes[field.target.id] = " ".join(after.value.value.split())
    return notes


def shown(value):
    if isinstance(value, tuple):
        return f"[{', '.join(map(shown, value))}]"
    return f"{value:.4g}" if isinstance(value, float) else str(value).lower()


def default_of(field):
    if field.required:
        return "required"
    value = field.default
    if value in (None, msgspec.NODEFAULT, math.inf, (), ""):
        return ""
    _, unit, factor = for_people(field.name)
    in_degrees = isinstance(value, float) and factor != 1 and 0 < value * factor < 1000
    return f"{shown(value)} ({value * factor:.3g} {unit})" if in_degrees else shown(value)


def without_repeats(text):
    """A table that has come before gives way to a line that names the first."""
    sections, first = [], {}
    for section in text.split("### ")[1:]:
        head, bar, table = section.partition("| Key |")
        title = head.partition("\n")[0]
        repeated = table.count("\n") > 4 and first.setdefault(table, title) != title
        sections.append(f"{head}The same keys as {first[table]}.\n\n" if repeated else head + bar + table)
    return "".join(f"### {section}" for section in sections)


def keys(title, kind, but=(), about=""):
    notes, rows, inner = notes_of(kind), [], []
    for field in msgspec.structs.fields(kind):
        if field.name in but:
            continue
        bare = _unwrap(field.type)[0]
        choices = f"One of {', '.join(map(str, get_args(bare)))}. " if get_origin(bare) is Literal else ""
        rows.append((f"`{field.name}`", default_of(field), f"{choices}{notes.get(field.name, '')}".strip()))
        inner += [
            (field.name, t) for t in (bare, *get_args(bare)) if inspect.isclass(t) and issubclass(t, Table)
        ]
    table = markdown_table(("Key", "Default", "Note"), rows) + "\n" if rows else ""
    own = f"### {title}\n\n" + f"{about}\n\n" * bool(about) + table
    return own + "".join(keys(f"`{name}` within {title}", nested) for name, nested in inner)


def parts(package, base):
    return {name: plugins.built_in(package, name, base) for name in plugins.names_in(package)}


def summary_of(thing):
    return " ".join((thing.__doc__ or "").split("\n\n")[0].split())


def fields_of(layout, but=()):
    shapes = {name: "×".join(map(str, layout[name].shape)) for name in layout.names if name not in but}
    return ", ".join(f"`{name}`" + f" ({shape})" * bool(shape) for name, shape in shapes.items())


def rig_text():
    text = keys("The top level", _RigFile, but=("body", "lab", "limits"))
    text += keys("`[body]`", Body) + keys("`[lab]`", Lab) + keys("`[limits]`", Limits)
    text += keys("Every device", Sensor, about="`delay_s` is for sensors only.")
    kinds = parts("airbearing.drivers.devices", Device)
    for name, kind in kinds.items():
        base = next(base for base in kind.__mro__[1:] if base in (*kinds.values(), Sensor, Device))
        about, reading = summary_of(inspect.getmodule(kind)), fields_of(kind.READING, ("t_ns", "valid"))
        if base in kinds.values():
            about += f" It has the reading and the keys of `[[{base.KIND}]]`, and these."
        elif reading:
            about += f" Reading: {reading}."
        about += f" Command: {fields_of(kind.COMMAND)}." if kind.COMMAND is not None else ""
        about += f" Presets: {', '.join(kind.PRESETS)}." if kind.PRESETS else ""
        inherited = {field.name: default_of(field) for field in msgspec.structs.fields(base)}
        same = [f.name for f in msgspec.structs.fields(kind) if inherited.get(f.name) == default_of(f)]
        text += keys(f"`[[{name}]]`", kind, same, about)
    return text


def scenario_text():
    text = keys("`[truth]`", Truth)
    for name, model in parts("airbearing.sim_hw.models", Model).items():
        text += keys(f"`[truth.{name}]`", model.Settings) if model.Settings.__struct_fields__ else ""
    text += keys("`[control]`", Control)
    for packages in ([ESTIMATORS], [ACTUATORS], [GUIDANCE], TASKS):
        for name, package in sorted((name, p) for p in packages for name in plugins.names_in(p)):
            module = vars(__import__(f"{package}.{name}", fromlist=["_"]))
            settings = module.get("_Settings") or module.get("Settings")
            text += keys(f"`[control.{name}]`", settings) if settings else ""
    text += keys("`[control.mirrors]`", MirrorGains)
    for name, law in parts("airbearing.flight.laws", Law).items():
        text += keys(f"`gains` of `{name}`", law.Gains) if law.Gains.__struct_fields__ else ""
    text += keys("`[require]`", Require, but=("channel",)) + keys("`[[require.channel]]`", ChannelLimit)
    return text + "".join(
        keys(f"`[{name}]`", kind) for name, kind in parts("airbearing.tools.run.sections", Table).items()
    )


def commands_text():
    def descendants(kind):
        return [kind, *(found for child in kind.__subclasses__() for found in descendants(child))]

    __import__("airbearing.tools.run.assembly")
    own = [
        k
        for k in descendants(Command)
        if hasattr(k, "NAME")
        and k.__module__.startswith(
            ("airbearing.flight", "airbearing.core", "airbearing.sim_hw.inj", "airbearing.sim_hw.models")
        )
    ]
    return "".join(
        keys(f"`{kind.NAME}`", kind, about=summary_of(kind)) for kind in sorted(own, key=lambda k: k.NAME)
    )


def test_the_reference_lists_what_is_declared():
    assert_documented("reference.md", "rig", rig_text())
    assert_documented("reference.md", "scenario", without_repeats(scenario_text()))
    assert_documented("reference.md", "commands", commands_text())
    layouts = {
        "/state": fields_of(STATE, STATE_NOT_LOGGED),
        "/health": fields_of(HEALTH),
        "/timing": fields_of(TIMING),
    }
    assert_documented("reference.md", "channels", markdown_table(("Channel", "Fields"), layouts.items()))
