"""Device records as the maps that cross the ZeroMQ link. docs/links.md gives the messages."""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from airbearing.core.records import Records
from airbearing.drivers.device import Device
from airbearing.drivers.rig import Rig

_CODES = {"f": "d", "i": "q", "b": "?7x"}


class MessageRecord:
    """One device's reading or command. Arrays cross as flat lists."""

    def __init__(self, records: Records, index: int) -> None:
        self.record = records[index]
        self._memory = memoryview(records[index : index + 1].view(np.uint8))
        self._places: dict[str, int | slice] = {}
        codes, count = "<", 0
        for name, (form, _) in records.dtype.fields.items():
            length = int(np.prod(form.shape))
            codes += _CODES[form.base.kind] * length
            self._places[name] = slice(count, count + length) if form.shape else count
            count += length
        self._struct = struct.Struct(codes)

    def get(self) -> dict[str, Any]:
        flat = self._struct.unpack(self._memory)
        return {name: flat[place] for name, place in self._places.items()}

    def set(self, values: Mapping[str, Any]) -> None:
        """Changes the given fields, or none: a malformed map raises ValueError."""
        flat = list(self._struct.unpack(self._memory))
        try:
            for name, value in values.items():
                place = self._places[name]
                if isinstance(place, slice) and len(value) != place.stop - place.start:
                    raise ValueError(f"{name} needs {place.stop - place.start} numbers")
                flat[place] = value
            self._memory[:] = self._struct.pack(*flat)
        except KeyError as error:
            raise ValueError(f"there is no field {error}; there are {', '.join(self._places)}") from None
        except (TypeError, AttributeError, struct.error) as error:
            raise ValueError(str(error)) from None


def message_records(
    rig: Rig, by_kind: Mapping[str, Records], only: Iterable[Device]
) -> dict[str, MessageRecord]:
    """By device name."""
    return {
        device.name: MessageRecord(by_kind[device.KIND], rig.index_of(device))
        for device in only
        if device.KIND in by_kind
    }
