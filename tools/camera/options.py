"""Checks the camera commands' options by the rules of the same keys in a rig."""

import re
from typing import TypeVar

from airbearing.core.errors import InputError
from airbearing.core.tables import Table, parse

_T = TypeVar("_T", bound=Table)


def parse_options(kind: type[_T], **options: object) -> _T:
    return parse(kind, {name: value for name, value in options.items() if value is not None})


def family_named(text: str) -> str:
    """Also as OpenCV spells it."""
    return text.lower().removeprefix("dict_")


def numbers(option: str, text: str, form: str) -> list[float]:
    """The numbers in `text`, which must have the given form, such as WxH or X,Y,Z."""
    parts = re.split("[x×,]", text.lower())
    try:
        if len(parts) == len(re.split("[x,]", form)):
            return [int(part) if part.strip().isdecimal() else float(part) for part in parts]
    except ValueError:
        pass
    raise InputError(f"{option} cannot be {text!r}: it takes numbers in the form {form}")
