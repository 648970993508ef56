"""Builds the parts that a run may use, all before the first tick, and remembers why the others cannot be."""

from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

from msgspec import field

from drivers import plugins
from drivers.commands import CommandError
from drivers.errors import InputError, suggestion
from drivers.tables import Key, Table, Word, parse
from flight.context import Context, UnsuitableError
from flight.law import Law
from flight.parts import Allocation, Estimator, Guidance, Task
from flight.script import Scripted

_PACKAGES = ("flight.estimation", "flight.allocation", "flight.guidance", "flight.tasks", "flight.laws")
_PREFERRED_ACTUATORS = ("wheels", "cmgs", "thrusters")
_P = TypeVar("_P")


class Control(Table, kw_only=True):
    """A scenario's `[control]` table."""

    estimator: str = "mekf"
    actuators: Word | None = None
    law: str | None = None
    gains: dict[str, Any] = field(default_factory=dict)
    laws: tuple[str, ...] = ()
    """More laws from files, which an operator may then switch to by their class names."""


class Shelf(Generic[_P]):
    """The parts of one sort, by name."""

    def __init__(self, noun: str, package: str) -> None:
        self.built: dict[str, _P] = {}
        self.known = plugins.names_in(package)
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


class Catalogue:
    """With `everything`, all that suits the rig is built for an operator; else only what the script needs."""

    def __init__(
        self, context: Context, table: dict[str, Any], script: list[Scripted], everything: bool
    ) -> None:
        self._context, key = context, context.key
        self.control = control = parse(
            Control, table, key, [n for p in _PACKAGES for n in plugins.names_in(p)]
        )
        self.estimator: Estimator = self._required(
            key / "estimator",
            lambda: context.part(self._load("flight.estimation", control.estimator, Estimator)),
        )
        self.actuators = Shelf[Allocation]("actuator set", "flight.allocation")
        self._stock(self.actuators, "flight.allocation", Allocation, self.actuators.known)
        offered = [name for name in (*_PREFERRED_ACTUATORS, "none") if name in self.actuators.built]
        control.actuators = control.actuators or offered[0]
        control.law = control.law or ("none" if control.actuators == "none" else "mrp_steering")

        tasks = Shelf[Task]("task", "flight.tasks")
        self._stock(tasks, "flight.tasks", Task, tasks.known)
        for name in filter(context.has_settings, tasks.known):
            self._required(key / name, lambda name=name: tasks.get(name))  # type: ignore[misc]
        self.tasks = list(tasks.built.values())

        self.guidance = Shelf[Guidance]("command", "flight.guidance")
        named = {"hold", *(entry.name for entry in script)}
        self._stock(
            self.guidance,
            "flight.guidance",
            Guidance,
            [n for n in self.guidance.known if everything or n in named],
        )

        self.laws = Shelf[Law]("law", "flight.laws")
        wanted = [(control.law, key / "law"), *((name, key / "laws") for name in control.laws)]
        wanted += [
            (str(e.arguments["law"]), e.key / "law")
            for e in script
            if e.name == "law" and "law" in e.arguments
        ]
        for name, place in wanted + [(name, key) for name in self.laws.known if everything]:
            self._stock_law(name, place)

    def _stock(self, shelf: Shelf[Any], package: str, base: type, names: Iterable[str]) -> None:
        for name in names:
            shelf.stock(name, lambda name=name: self._context.part(plugins.built_in(package, name, base)))  # type: ignore[misc]

    def _stock_law(self, name: str, key: Key) -> None:
        kind = self._required(key, lambda: self._load("flight.laws", name, Law))
        if ".py" in name and short_name(name) in self.laws.known:
            raise key.error(f"the class in {name} has the name of a built-in law; give it another")
        if ".py" in name and kind.__init__ is not Law.__init__:
            raise key.error(f"{name} has an __init__; set a law's own state in reset(self, state) instead")
        try:
            self.laws.stock(short_name(name), lambda: kind(self._context, short_name(name)))
        except (TypeError, ValueError, AttributeError, NameError) as error:
            if isinstance(error, InputError):
                raise
            raise key.error(f"{name} cannot be set up: {plugins.describe(error)}") from None

    def _load(self, package: str, name: str, base: type) -> Any:
        return plugins.load(package, self._context.reference(name), base, self._context.rig.folder)

    def _required(self, key: Key, build: Callable[[], Any]) -> Any:
        try:
            return build()
        except (UnsuitableError, CommandError, InputError) as error:
            if str(error).startswith(f"{key.file}: "):
                raise
            raise key.error(str(error)) from None
