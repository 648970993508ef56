"""Compiled kernels, with a disk cache that can never serve stale code.

numba's own cache watches only the file that a kernel stands in, so it misses an edit to a helper in another.
Here the key is a hash of all code and constants that the kernel reaches.
"""

import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

from airbearing.core import pinning, system, vector
from airbearing.core.pinning import pinned

_F = TypeVar("_F", bound=Callable[..., Any])
_R = TypeVar("_R")
_LIBRARIES = {"numpy", "numba", "scipy", *sys.stdlib_module_names}

compile_listeners: list[Callable[[str], None]] = []
"""Each is given a key for a kernel that is not in the cache, before it is compiled."""


class LeaveToAnother(BaseException):
    """Raised by a listener that only fills the cache, for a kernel that another process is compiling."""


def kernel(function: _F) -> _F:
    """Compiles a function on first use. Division by zero gives inf or NaN, as in numpy."""
    dispatcher = numba.njit(error_model="numpy")(function)
    dispatcher._cache = _Cache(cast(FunctionType, function))
    return cast(_F, dispatcher)


def bind(function: Callable[..., _R], *arguments: Any) -> Callable[[], _R]:
    """Compiles a kernel for these arguments now, so never within a tick, and returns a call of it on them.

    The call skips numba's type dispatch. Arguments that are records or arrays are read afresh each time.
    """
    signature, values, owners = zip(*map(pinned, arguments), strict=True)
    try:
        call = partial(cast(Any, function).compile(signature), *values)
    except LeaveToAnother:
        return cast(Any, lambda: None)  # type: ignore[no-any-return]
    vars(call)["keep_alive"] = arguments, owners
    return call


def fingerprint(function: FunctionType) -> str:
    """A hash of everything that decides what `function` compiles to."""
    text = "\n".join(_describe(function, set()))
    return hashlib.sha256(_foundation() + text.encode()).hexdigest()[:24]


@cache
def _foundation() -> bytes:
    # Operators are reached through numba's type system, not by name.
    versions = f"{sys.version} {numba.__version__} {np.__version__}"
    return versions.encode() + b"".join(
        Path(str(f)).read_bytes() for f in (vector.__file__, pinning.__file__, __file__)
    )


def _describe(value: Any, seen: set[int], names: tuple[str, ...] = ()) -> Iterator[str]:
    value = getattr(value, "py_func", value)
    if isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.partition(".")[0] not in _LIBRARIES:
            for name in names:
                if name in vars(value):
                    yield from _describe(vars(value)[name], seen, tuple(n for n in names if n != name))
    elif isinstance(value, FunctionType):
        yield f"{value.__module__}.{value.__qualname__}"
        if id(value) not in seen and value.__module__.partition(".")[0] not in _LIBRARIES:
            seen.add(id(value))
            yield from _describe_code(value.__code__, value.__globals__, seen)
            for extra in (*(value.__defaults__ or ()), *(c.cell_contents for c in value.__closure__ or ())):
                yield from _describe(extra, seen)
    elif isinstance(value, type):
        yield f"{value.__qualname__} {getattr(value, '_fields', '')} {getattr(value, '__members__', '')}"
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, tuple):
        yield type(value).__name__
        for item in value:
            yield from _describe(item, seen)
        yield "end"
    else:
        yield repr(value)


def _describe_code(code: CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield f"{code.co_code.hex()} {code.co_names} {code.co_varnames}"
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _describe_code(constant, scope, seen)
        else:
            yield repr(constant)
    for name in code.co_names:
        if name in scope:
            yield from _describe(scope[name], seen, code.co_names)


@cache
def _cache_folder() -> Path:
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = Path(os.environ.get("AIRBEARING_CACHE") or home / "airbearing")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="airbearing-cache-"))
    return folder


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: FunctionType) -> None:
        self._py_file = function.__code__.co_filename
        self._fingerprint = fingerprint(function)

    @classmethod
    def from_function(cls, function: FunctionType, _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(_cache_folder())

    def get_source_stamp(self) -> str:
        return self._fingerprint

    get_disambiguator = get_source_stamp


class _Store(caching.FunctionCache):  # type: ignore[misc]
    class _impl_class(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (_Locator,)


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Takes the fingerprint on first use, when the kernel's whole module has been defined."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    @cached_property
    def _store(self) -> _Store:
        return _Store(self._function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Not the store's own `load_overload`, which first spends half a second setting up the compiler.
        rtsys.initialize(context)
        try:
            compiled = self._store._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            compiled = None
        if compiled is None:
            for listener in compile_listeners:
                listener(hashlib.sha256(f"{fingerprint(self._function)} {signature}".encode()).hexdigest())
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Two processes that save different signatures at once would otherwise pick the same file name.
        with (_cache_folder() / "lock").open("ab") as lock:
            system.lock(lock)
            self._store.save_overload(signature, compiled)
