import re
from pathlib import Path

import pytest

import airbearing
import airbearing.envelope

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("module", "page"), [(airbearing, "conventions.md"), (airbearing.envelope, "envelope.md")]
)
def test_every_public_name_loads_and_is_in_the_manual(module, page):
    rows = re.findall(r"(?m)^\|(.*?)\|", (DOCS / page).read_text(encoding="utf-8"))
    listed = set(re.findall(r"`(\w+)", " ".join(rows)))
    assert set(module.__all__) <= listed
    assert all(getattr(module, name) for name in module.__all__)
