"""The papers' experiments, rerun through the product's own laws and plant.

Each paper is a package here, whose docstring cites it. Each public module in it is one experiment: its
docstring is a title and a description, and its `run()` returns a `Result`. Modules named `_…` are skipped.
"""

from airbearing.ground.html import Curve, Plot
from airbearing.tools.studies.reproduce.rows import Result, Row, above, below, between, holds, near

__all__ = ["Curve", "Plot", "Result", "Row", "above", "below", "between", "holds", "near"]
