"""Builds the components that a run may use, before the first tick, and remembers why others cannot be."""

import math
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, Generic, TypeVar

from msgspec import field

from airbearing.core import plugins
from airbearing.core.commands import CommandError
from airbearing.core.errors import InputError, suggestion
from airbearing.core.sockets import split_endpoint
from airbearing.core.tables import NOWHERE, Key, Positive, Table, Word, parse
from airbearing.flight import parts
from airbearing.flight.apart import EXTERNAL, Answerer, Apart, ApartLaw
from airbearing.flight.components import Allocation, Estimator, Guidance, Task
from airbearing.flight.context import Context, UnsuitableError
from airbearing.flight.law import Law, Part
from airbearing.flight.own_parts import OwnEstimator, OwnGuidance, Passenger
from airbearing.flight.response import MeasureMargins, Response
from airbearing.flight.script import Scripted

ESTIMATORS, ACTUATORS, GUIDANCE, LAWS = (
    f"airbearing.flight.{room}" for room in ("estimation", "allocation", "guidance", "laws")
)
TASKS = [
    f"airbearing.flight.{room}" for room in ("balancing", "momentum", "payload", "safety.watches", "targets")
]
_PREFERRED_ACTUATORS = ("wheels", "cmgs", "thrusters")
_P = TypeVar("_P")
_Own = TypeVar("_Own", bound=Part)


class Control(Table, kw_only=True):
    """A scenario's `[control]` table."""

    estimator: str = "mekf"
    actuators: Word | None = None
    law: str | None = None
    gains: dict[str, Any] = field(default_factory=dict)
    laws: tuple[str, ...] = ()
    """More laws from files, which an operator may then switch to by their class names."""
    guidance: str | tuple[str, ...] = ()
    """Guidance from files. Each becomes a command, by its class name."""
    passengers: str | tuple[str, ...] = ()
    """Estimators from files, which are run and logged but not flown by."""
    max_estimate_gap_rad: Positive = math.radians(10)
    """How far a user's estimator in charge may be from the built-in one; in rate, this much a second."""
    apart: Apart | None = None
    """Runs `law` in a process of its own, or takes it from another program."""
    hung_after_s: Positive | None = None
    """A tick that takes this long ends the run. By default 1.2 s in real time, and 10 s in lockstep."""


class Shelf(Generic[_P]):
    """The components of one sort, by name."""

    def __init__(self, noun: str, known: Iterable[str]) -> None:
        self.built: dict[str, _P] = {}
        self.known = tuple(known)
        self._noun, self._reasons = noun, dict[str, str]()

    def stock(self, name: str, build: Callable[[], _P]) -> None:
        try:
            if name not in self.built:
                self.built[name] = build()
        except UnsuitableError as reason:
            self._reasons[name] = str(reason)

    def get(self, name: str) -> _P:
        name = short_name(name)
        if name in self._reasons:
            raise CommandError(f"{self._noun} '{name}' cannot be used: {self._reasons[name]}")
        if name not in self.built:
            raise CommandError(
                f"there is no {self._noun} '{name}'; {suggestion(name, {*self.known, *self.built})}"
            )
        return self.built[name]


def short_name(name: str) -> str:
    """A built-in's name, or the class name of `file.py:Class`, in lower case."""
    return name.rpartition(":")[2].lower()


def _listed(names: object) -> list[str]:
    return [name for name in (names if isinstance(names, list | tuple) else [names]) if isinstance(name, str)]


class Catalogue:
    """With `everything`, all that suits the rig is built for an operator; else only what the script needs."""

    def __init__(
        self, context: Context, table: dict[str, object], script: list[Scripted], everything: bool
    ) -> None:
        self._context, key = context, context.key
        task_kinds = plugins.all_in(TASKS, Task)
        rooms = ESTIMATORS, ACTUATORS, GUIDANCE, LAWS
        component_names = [*task_kinds, *(name for room in rooms for name in plugins.names_in(room))]
        own = [name for place in ("estimator", "passengers") for name in _listed(table.get(place))]
        own_names = [short_name(name) for name in own if plugins.is_own(name)]
        self.control = control = parse(Control, table, key, also=component_names + own_names)
        self.own_parts: list[Part] = []
        """A user's estimators and guidance."""
        self._taken = {*component_names, *Control.__struct_fields__}
        self._stock_estimators()
        self.actuators: Shelf[Allocation] = self._shelf(
            "actuator set", plugins.all_in([ACTUATORS], Allocation)
        )
        offered = [name for name in (*_PREFERRED_ACTUATORS, "none") if name in self.actuators.built]
        control.actuators = control.actuators or offered[0]
        if control.apart and control.apart.endpoint:
            control.law = control.law or EXTERNAL
        control.law = control.law or ("none" if control.actuators == "none" else "mrp_steering")

        tasks: Shelf[Task] = self._shelf("task", task_kinds)
        for name in filter(context.has_settings, tasks.known):
            self._required(key / name, partial(tasks.get, name))
        self.tasks = list(tasks.built.values())
        if everything or any(entry.name == MeasureMargins.NAME for entry in script):
            self.tasks.append(context.component(Response))

        self.guidance = Shelf[Guidance]("command", plugins.names_in(GUIDANCE))
        for name in self.guidance.known:
            if everything or name in {"hold", *(entry.name for entry in script)}:
                self.guidance.stock(
                    name, partial(context.component, plugins.built_in(GUIDANCE, name, Guidance))
                )

        for name in _listed(control.guidance):
            part = self._own_part(name, parts.Guidance, key / "guidance")
            self.guidance.built[part.name] = OwnGuidance(context, part)

        self._law_files: dict[str, str] = {}
        """Each user's law as the scenario names it, `file.py:Class`."""
        self._sources: dict[Law, bytes] = {}
        self.laws = Shelf[Law]("law", plugins.names_in(LAWS))
        switches = (entry for entry in script if entry.name == "law" and "law" in entry.arguments)
        self.answerer: Answerer | None = None
        self.apart = self._set_apart(control.apart, control.law) if control.apart else None
        wanted = [(control.law, key / "law"), *((name, key / "laws") for name in control.laws)]
        wanted += [(str(entry.arguments["law"]), entry.key / "law") for entry in switches]
        for name, place in wanted + [(name, key) for name in self.laws.known if everything]:
            if self.apart is None or short_name(name) != self.apart.name:
                self._stock_law(name, place)

    def edited_source(self, law: Law) -> bytes | None:
        """The text of a user's law, if it is no longer what was loaded."""
        file = plugins.file_in(self._law_files.get(law.name, ""))
        source = self._context.source_of(file) if file else None
        return None if source == self._sources.get(law) else source

    def loaded_again(self, law: Law, source: bytes) -> Law:
        """A new law from this text, which is not yet on the shelf."""
        name = self._law_files[law.name]
        kind = self._load(LAWS, name, Law, source)
        if kind.VALUES != law.VALUES:
            raise CommandError(
                f"the VALUES of {name} have changed, and a log's channels are fixed; start a new run"
            )
        new = self._built(kind, name, NOWHERE)
        self._sources[new] = source
        return new

    def _shelf(self, noun: str, kinds: Mapping[str, Callable[[Context], _P]]) -> Shelf[_P]:
        shelf = Shelf[_P](noun, kinds)
        for name, kind in kinds.items():
            shelf.stock(name, partial(self._context.component, kind))
        return shelf

    def _stock_law(self, name: str, key: Key) -> None:
        kind = self._required(key, lambda: self._load(LAWS, name, Law))
        if plugins.is_own(name) and short_name(name) in self.laws.known:
            raise key.error(f"the class in {name} has the name of a built-in law; give it another")
        self.laws.stock(short_name(name), lambda: self._built(kind, name, key))
        if (file := plugins.file_in(name)) and self._law_files.setdefault(short_name(name), name) == name:
            self._sources[self.laws.get(name)] = self._context.file(file).read_bytes()

    def _set_apart(self, settings: Apart, name: str) -> ApartLaw:
        context, key, own = self._context, self._context.key, None
        if settings.endpoint is not None:
            self._required(key / "apart" / "endpoint", partial(split_endpoint, settings.endpoint))
            if name != EXTERNAL:
                raise (key / "law").error("must be left out, since apart.endpoint names the law")
        elif not plugins.is_own(name) or short_name(name) in self.laws.known:
            raise (key / "apart").error("needs an endpoint, or a law of your own with a name of its own")
        else:
            kind = self._required(key / "law", lambda: self._load(LAWS, name, Law))
            elsewhere = Context(context.rig, {}, key, context.rig.folder)
            elsewhere.active = context.active
            own = self._built(kind, name, key / "law", elsewhere)
            self.answerer = Answerer(own, elsewhere)
        law = ApartLaw(context, settings, own)
        self.laws.built[law.name] = law
        return law

    def _stock_estimators(self) -> None:
        context, control, key = self._context, self.control, self._context.key
        is_own = plugins.is_own(control.estimator)
        self.estimator: Estimator = self._required(
            key / "estimator",
            lambda: context.component(
                self._load(ESTIMATORS, "mekf" if is_own else control.estimator, Estimator)
            ),
        )
        wanted = [(control.estimator, "estimator")] * is_own
        wanted += [(name, "passengers") for name in _listed(control.passengers)]
        self.passengers = [
            Passenger(context, self._own_part(n, parts.Estimator, key / at)) for n, at in wanted
        ]
        """A user's estimators. One that is in charge is the first."""
        self.own_estimates: list[Callable[[], object]] = [passenger.step for passenger in self.passengers]
        """Every tick, after the tasks have observed."""
        if is_own:
            self.estimator = own = OwnEstimator(
                context, self.estimator, self.passengers[0], control.max_estimate_gap_rad
            )
            self.own_estimates.append(own.take_over)

    def _own_part(self, name: str, base: type[_Own], key: Key) -> _Own:
        if not plugins.is_own(name):
            raise key.error(f"'{name}' must have the form file.py:Class")
        if short_name(name) in self._taken:
            raise key.error(f"the class in {name} has a name that is taken; give it another")
        self._taken.add(short_name(name))
        part = self._built(self._required(key, lambda: self._load("", name, base)), name, key)
        self.own_parts.append(part)
        return part

    def _built(self, kind: type[_Own], name: str, key: Key, context: Context | None = None) -> _Own:
        if plugins.is_own(name) and kind.__init__ is not Part.__init__:
            raise key.error(f"{name} has an __init__; set its own state in reset(self, state) instead")
        try:
            return kind(context or self._context, short_name(name))
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, NameError) as error:
            raise key.error(f"{name} cannot be set up: {plugins.describe(error)}") from None

    def _load(self, package: str, name: str, base: type[_P], source: bytes | None = None) -> type[_P]:
        context = self._context
        return plugins.load(package, context.reference(name), base, context.rig.folder, source)

    def _required(self, key: Key, build: Callable[[], _P]) -> _P:
        try:
            return build()
        except (UnsuitableError, CommandError, InputError) as error:
            if str(error).startswith(f"{key.file}: "):
                raise
            raise key.error(str(error)) from None
