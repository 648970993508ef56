"""`airbearing list`."""

import json

from airbearing.tools.commands._options import AsJson
from airbearing.tools.library.index import built_ins, description


def command(as_json: AsJson = False) -> None:
    """Name the built-in rigs and scenarios."""
    found = {"rigs": built_ins("rig"), "scenarios": built_ins("scenario")}
    if as_json:
        print(json.dumps({title: list(paths) for title, paths in found.items()}))
        return
    width = max(len(name) for paths in found.values() for name in paths) + 2
    for title, paths in found.items():
        print(f"{title.capitalize()}:")
        for name, path in paths.items():
            print(f"  {name:<{width}}{description(path)}")
    print("\n'airbearing run NAME' flies a scenario; 'airbearing init NAME' makes an editable copy.")
