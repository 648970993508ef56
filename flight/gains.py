"""The gains of each law: those that the user chose, laid over defaults that follow from the rig."""

from collections.abc import Mapping
from typing import Any

from airbearing.core.channels import Frame
from airbearing.core.tables import NOWHERE, Key, Table, dump, merged, parse
from airbearing.core.units import spellings
from airbearing.flight.law import CompiledLaw, Law
from airbearing.flight.tuning import Tuning


class GainKeeper:
    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._chosen: dict[str, dict[str, Any]] = {}

    def parsed(self, law: Law, changes: Mapping[str, object], key: Key = NOWHERE) -> Table:
        """What the user would have chosen after these changes. Nothing is changed."""
        return parse(law.Gains, merged(self._still_known(law), changes), key)

    def set(self, law: Law, tuning: Tuning, changes: Mapping[str, object], key: Key = NOWHERE) -> None:
        given = self.parsed(law, changes, key)
        if isinstance(law, CompiledLaw):
            law.take_gains(parse(law.Gains, merged(law.defaults(given, tuning), dump(given))))
        else:
            law.gains = parse(law.Gains, dump(given))
        self._chosen[law.name] = merged(self._still_known(law), changes)
        self.announce(law)

    def _still_known(self, law: Law) -> dict[str, Any]:
        """An edit of a law may have taken away a gain that was chosen."""
        known = {spelling.lower() for name in law.Gains.__struct_fields__ for spelling in spellings(name)}
        return {
            name: value for name, value in self._chosen.get(law.name, {}).items() if name.lower() in known
        }

    def announce(self, law: Law) -> None:
        self._frame.event("info", "gains", law.name, law=law.name, gains=dump(law.gains))
