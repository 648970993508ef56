"""A channel as a table with a column for each number."""

from collections.abc import Iterator
from importlib import import_module
from typing import Any

import numpy as np

from airbearing.core.channels import Channel, Columns


def headings(channel: Channel) -> Iterator[str]:
    for column in channel.columns:
        for device in channel.devices if channel.devices is not None else ("",):
            for index in np.ndindex(column.shape):
                yield "_".join([f"{device}.{column.name}" if device else column.name, *map(str, index)])


def data_frame(channel: Channel, columns: Columns) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError as error:
        raise ImportError("a table needs pandas, which Airbearing does not install") from error
    arrays = (columns[column.name] for column in channel.columns)
    flat = [
        own for array in arrays for own in array.reshape(len(array), np.prod(array.shape[1:], dtype=int)).T
    ]
    index = pandas.Index(columns["t_s"], name="t_s")
    return pandas.DataFrame(dict(zip(headings(channel), flat, strict=True)), index)
