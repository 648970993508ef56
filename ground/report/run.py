"""A run as the report sees it."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from airbearing.core.channels import Channel, Column
from airbearing.core.log.reader import Log
from airbearing.core.units import for_people
from airbearing.ground.html import Curve, thin

_KEPT_POINTS = 3000
_BLOCK_BYTES = 4 << 20
_PARTS = {3: "xyz", 4: "xyzw"}


@dataclass(frozen=True)
class Run:
    log: Log
    summary: dict[str, Any]
    label: str

    def curves(self, channel: str, field: str) -> list[Curve]:
        """A curve per number of a field, in the units that people read, thinned with its peaks kept."""
        return self._curves.get((channel, field), [])

    @cached_property
    def _curves(self) -> dict[tuple[str, str], list[Curve]]:
        blocks = 1 + self.log.path.stat().st_size // _BLOCK_BYTES
        pieces: dict[tuple[str, Column, int], list[Any]] = defaultdict(list)
        for block in self.log.blocks(self.log.channels):
            for name, columns in block.items():
                for column in self.log.channels[name].columns if len(columns["t_s"]) else ():
                    t_s, (_, _, factor) = columns["t_s"], for_people(column.name)
                    for index, values in enumerate(factor * columns[column.name].reshape(len(t_s), -1).T):
                        pieces[name, column, index].append(thin(t_s, values, 4 + _KEPT_POINTS // blocks))
        curves = defaultdict(list)
        for (name, column, index), parts in pieces.items():
            t_s, values = np.hstack(parts)
            curves[name, column.name].append(
                Curve(_label(self.log.channels[name], column, index), t_s, values)
            )
        return curves


def _label(channel: Channel, column: Column, index: int) -> str:
    size = int(np.prod(column.shape))
    device, element = divmod(index, size)
    words = []
    if channel.devices and (len(channel.devices) > 1 or not column.shape):
        words.append(channel.devices[device])
    if column.shape:
        spatial = (size == 3 and "speed" not in column.name) or "quat" in column.name
        words.append(_PARTS[size][element] if spatial and size in _PARTS else str(element))
    return " ".join(words) or for_people(column.name)[0].replace("_", " ")
