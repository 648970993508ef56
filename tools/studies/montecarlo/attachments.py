"""The user's files that a study depends on, so that they can travel to a machine that lacks them."""

import ast
import contextlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from airbearing.core.errors import InputError
from airbearing.core.files import find_file
from airbearing.core.plugins import file_in

MAX_BYTES = 16 << 20


class Attachments:
    """Every file that a text in the documents names, and the modules beside them that those import."""

    def __init__(self, *documents: tuple[object, Path]) -> None:
        self._named: dict[str, Path] = {}
        self.contents: dict[Path, bytes] = {}
        for document, folder in documents:
            for name in map(_file_part, _texts(document)):
                with contextlib.suppress(OSError, ValueError, RuntimeError):
                    if (path := find_file(folder, name)).is_file():
                        self._named[name] = path.resolve()
        for path in self._named.values():
            self._add(path, path.parent)

    def _add(self, path: Path, root: Path) -> None:
        if path in self.contents:
            return
        if path.stat().st_size + sum(map(len, self.contents.values())) > MAX_BYTES:
            raise InputError(f"{path}: a study's files may add up to {MAX_BYTES >> 20} MiB")
        self.contents[path] = path.read_bytes()
        for name in _imports(self.contents[path]) if path.suffix == ".py" else ():
            package = sorted((root / name).rglob("*.py"))
            for module in filter(Path.is_file, [root / f"{name}.py", *package]):
                self._add(module, root)

    def relocator(self, scratch: Path) -> Callable[[Any], Any]:
        """Points a document at copies under `scratch`, unless this machine has the very same files."""
        if all(path.is_file() and path.read_bytes() == data for path, data in self.contents.items()):
            return lambda document: document
        copies = {path: scratch / path.relative_to(path.anchor) for path in self.contents}
        for path, copy in copies.items():
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(self.contents[path])

        def relocated(node: object) -> Any:
            if isinstance(node, str) and (name := _file_part(node)) in self._named:
                return f"{copies[self._named[name]]}{node[len(name) :]}"
            if isinstance(node, Mapping):
                return {key: item if key in _NOT_FILES else relocated(item) for key, item in node.items()}
            return [relocated(item) for item in node] if isinstance(node, list | tuple) else node

        return relocated


_NOT_FILES = ("name", "rig", "device")
"""Keys that are passed over. The rig travels already loaded, and no study opens a real device."""


def _texts(node: object) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Mapping):
        yield from _texts([item for key, item in node.items() if key not in _NOT_FILES])
    elif isinstance(node, list | tuple):
        for item in node:
            yield from _texts(item)


def _file_part(text: str) -> str:
    return file_in(text) or text


def _imports(source: bytes) -> Iterator[str]:
    """Top-level names. A file that does not parse is reported by whatever loads it."""
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
