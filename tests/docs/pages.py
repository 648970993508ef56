"""Keeps the generated parts of the manual in step with the code."""

import os
import re
from pathlib import Path


def assert_documented(page, name, text):
    """The page holds `text` between the markers of that name. `make docs` puts it there."""
    path = Path(__file__).parents[2] / "docs" / page
    start, end = f"<!-- {name} -->\n", f"<!-- /{name} -->"
    before, _, rest = path.read_text(encoding="utf-8").partition(start)
    shown, _, after = rest.partition(end)
    if os.environ.get("UPDATE_DOCS"):
        path.write_text(before + start + text + end + after, encoding="utf-8")
    else:
        assert shown == text, f"docs/{page} is out of date; run `make docs`"


def documented_rows(page, name):
    """The cells of the table between the markers of that name, without its header."""
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    table = text.partition(f"<!-- {name} -->\n")[2].partition(f"<!-- /{name} -->")[0]
    return [line[2:-2].split(" | ") for line in table.splitlines()[2:]]


def markdown_table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        "| " + " | ".join(str(cell).replace("|", "\\|") for cell in line) + " |\n" for line in lines
    )


def write_examples(page, folder):
    """Saves each of the page's code blocks that starts with its file's name in a comment."""
    text = (Path(__file__).parents[2] / "docs" / page).read_text(encoding="utf-8")
    for code, name in re.findall(r"(?s)```\w+\n((?:#|//) (\w+\.\w+)\n.*?)```", text):
        (folder / name).write_text(code, encoding="utf-8")
