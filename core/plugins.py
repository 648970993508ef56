"""Finds a plug-in by name: a module in a package of them, or a class in a user's file."""

import importlib.util
import inspect
import pkgutil
import sys
import traceback
from collections.abc import Iterable
from contextlib import redirect_stdout
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from airbearing.core.errors import InputError, suggestion
from airbearing.core.files import find_file

_P = TypeVar("_P")
_GIVEN: dict[str, type] = {}
"""Classes that a script gave in place of `file.py:Class`, by the text that stands for them."""


def named(value: Any) -> Any:
    """A scenario's value with a text in place of each class in it, which `load` knows in this process."""
    if inspect.isclass(value):
        _GIVEN[text := f"<{id(value):x}>:{value.__name__}"] = value
        return text
    if isinstance(value, dict):
        return {name: named(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(named, value))
    return value


def is_own(name: str) -> bool:
    """Whether it names a user's class, and not a built-in."""
    return ".py" in name or name in _GIVEN


@cache
def names_in(package: str) -> tuple[str, ...]:
    """The plug-ins in a package. A module whose name starts with an underscore is shared code, not one."""
    modules = pkgutil.iter_modules(import_module(package).__path__)
    return tuple(sorted(module.name for module in modules if not module.name.startswith("_")))


def built_in(package: str, name: str, base: type[_P]) -> type[_P]:
    """The one subclass of `base` that the named module defines."""
    if name.lower() not in names_in(package):
        raise InputError(f"'{name}' is not known; {suggestion(name, names_in(package))}")
    (found,) = _defined_in(f"{package}.{name.lower()}", base)
    return found


def all_in(packages: Iterable[str], base: type[_P]) -> dict[str, type[_P]]:
    """The subclasses of `base` that the packages' modules define, in the order of the modules' names."""
    modules = sorted((name, package) for package in packages for name in names_in(package))
    return {name: kind for name, package in modules for kind in _defined_in(f"{package}.{name}", base)}


def _defined_in(module: str, base: type[_P]) -> list[type[_P]]:
    classes = filter(inspect.isclass, vars(import_module(module)).values())
    return [kind for kind in classes if kind.__module__ == module and issubclass(kind, base)]


def load(package: str, name: str, base: type[_P], folder: Path, source: bytes | None = None) -> type[_P]:
    """A built-in by its name, or a user's subclass of `base` by `file.py:Class`."""
    if not is_own(name):
        return built_in(package, name, base)
    found = _GIVEN.get(name) or from_file(name, folder, source)
    if not (inspect.isclass(found) and issubclass(found, base)):
        raise InputError(f"{name} must be a subclass of airbearing.{base.__name__}")
    return found


def file_in(reference: str) -> str | None:
    """The file of `file.py:name`; None for any other text."""
    file = reference.rpartition(":")[0]
    return file if file.endswith(".py") else None


def from_file(reference: str, folder: Path, source: bytes | None = None) -> Any:
    """The object that `file.py:name` names. Only files that a user gave may lead here, never a message.

    `source` stands in for the file's text.
    """
    file, name = file_in(reference), reference.rpartition(":")[2]
    if file is None:
        raise InputError(f"'{reference}' must have the form file.py:Name")
    path = find_file(folder, file)
    if not path.is_file():
        raise InputError(f"there is no file {path}")
    spec = importlib.util.spec_from_file_location(f"_airbearing_user_{path.stem}", path)
    assert spec is not None
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # From the source: Python's bytecode cache misses an edit of the same size within the same second.
        with redirect_stdout(sys.stderr):
            exec(compile(path.read_bytes() if source is None else source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{path} does not load: {describe(error)}") from None
    if not hasattr(module, name):
        public = (known for known in vars(module) if not known.startswith("_"))
        raise InputError(f"{path} has no '{name}'; {suggestion(name, public)}")
    return getattr(module, name)


def describe(error: BaseException) -> str:
    """An exception in one line, with the place in the user's own file where there is one."""
    frames = [
        f" ({Path(frame.f_code.co_filename).name} line {line})"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if (module := frame.f_globals.get("__name__", "")).startswith("_airbearing_user_")
        or any(module == kind.__module__ for kind in _GIVEN.values())
    ]
    return f"{type(error).__name__}: {error}{frames[-1] if frames else ''}"
