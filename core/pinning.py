"""Passes records and arrays of them to kernels by address. numba's own way costs more than their work."""

import hashlib
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import NativeValue, models, register_model, unbox


class _ByLayout:
    name: str

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        # Not by numba's per-process counter, so that cached symbols of two processes cannot clash.
        return "Pinned", (hashlib.sha256(self.name.encode()).hexdigest()[:12],)


class _PinnedRecord(_ByLayout, types.Record):  # type: ignore[misc]
    pass


class _PinnedRecords(_ByLayout, types.Array):  # type: ignore[misc]
    pass


register_model(_PinnedRecord)(models.RecordModel)
register_model(_PinnedRecords)(models.ArrayModel)


@unbox(_PinnedRecord)  # type: ignore[untyped-decorator]
def _unbox_record(kind: Any, address: Any, context: Any) -> Any:
    pointer = context.pyapi.long_as_voidptr(address)
    return NativeValue(context.builder.bitcast(pointer, context.context.get_value_type(kind)))


@unbox(_PinnedRecords)  # type: ignore[untyped-decorator]
def _unbox_records(kind: Any, address: Any, context: Any) -> Any:
    pointer = context.pyapi.long_as_voidptr(address)
    descriptor = context.builder.bitcast(pointer, context.context.get_value_type(kind).as_pointer())
    return NativeValue(context.builder.load(descriptor))


@cache
def _record_type(layout: np.dtype[np.void]) -> Any:
    record = numba.from_dtype(layout)
    fields = [(name, field._asdict()) for name, field in record.fields.items()]
    return _PinnedRecord(fields, record.size, record.aligned)


def pinned(argument: Any) -> tuple[Any, Any, Any]:
    """An argument's type for numba, the value to pass, and whatever must live as long as that is used."""
    if isinstance(argument, np.void):
        return _record_type(argument.dtype), np.asarray(argument).ctypes.data, None
    if not (isinstance(argument, np.ndarray) and argument.dtype.names and argument.ndim == 1):
        return numba.typeof(argument), argument, None
    # numba's array structure, with no owner: meminfo, parent, count, item size, data, shape, strides.
    fields = (0, 0, len(argument), argument.itemsize, argument.ctypes.data, len(argument), *argument.strides)
    descriptor, record = np.array(fields, np.intp), _record_type(argument.dtype)
    order = "C" if argument.flags.c_contiguous else "A"
    return (
        _PinnedRecords(record, 1, order, name=f"pinned({record}, {order})"),
        descriptor.ctypes.data,
        descriptor,
    )
