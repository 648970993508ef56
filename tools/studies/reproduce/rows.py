"""One line of the comparison with a paper. Its verdict is always computed, and NaN is always a miss."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypedDict, Unpack

from airbearing.ground.html import Plot

Verdict = Literal["ok", "partly", "miss"]


class Notes(TypedDict, total=False):
    stated: float | str
    """What the paper prints, if anything."""
    sampled: float | str | None
    """The sampled flight cycle's figure, where `ours` comes from continuous control. Shown, not judged."""
    remark: str
    partly: bool
    """The paper's claim holds only in part; the remark says how."""


@dataclass(frozen=True)
class Row:
    quantity: str
    ours: float | str
    expected: float | str
    tolerance: str
    met: bool
    stated: float | str | None = None
    sampled: float | str | None = None
    remark: str = ""
    partly: bool = False

    @property
    def verdict(self) -> Verdict:
        if not self.met:
            return "miss"
        return "partly" if self.partly else "ok"


@dataclass(frozen=True)
class Result:
    rows: Sequence[Row]
    plots: Sequence[Plot] = ()


def near(
    quantity: str, ours: float, expected: float, *, rel: float = 0.0, abs: float = 0.0, **notes: Unpack[Notes]
) -> Row:
    """Within the larger of a relative and an absolute tolerance. Name the unit in `quantity`."""
    margin = max(rel * expected, -rel * expected, abs)
    tolerance = " or ".join([f"{100 * rel:g}%"] * bool(rel) + [f"±{abs:g}"] * bool(abs)) or "exact"
    met = bool(expected - margin <= ours <= expected + margin)
    return Row(quantity, float(ours), float(expected), tolerance, met, **notes)


def below(quantity: str, ours: float, limit: float, **notes: Unpack[Notes]) -> Row:
    return Row(quantity, float(ours), f"≤ {limit:g}", "", bool(ours <= limit), **notes)


def above(quantity: str, ours: float, limit: float, **notes: Unpack[Notes]) -> Row:
    return Row(quantity, float(ours), f"≥ {limit:g}", "", bool(ours >= limit), **notes)


def between(quantity: str, ours: float, low: float, high: float, **notes: Unpack[Notes]) -> Row:
    return Row(quantity, float(ours), f"{low:g} to {high:g}", "", bool(low <= ours <= high), **notes)


def holds(quantity: str, ours: bool, expected: bool = True, **notes: Unpack[Notes]) -> Row:
    """A claim that is true or false."""
    words = ("no", "yes")
    return Row(quantity, words[bool(ours)], words[expected], "", bool(ours) == expected, **notes)
