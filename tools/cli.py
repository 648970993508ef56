"""The `airbearing` command. A subcommand's module is imported only when it runs, to keep start-up short."""

import gc
import io
import os
import sys
from importlib import import_module

from airbearing.core.errors import InputError, RunError, suggestion
from airbearing.core.version import VERSION

SUBCOMMANDS = {
    "demo": "A short real-time run with the web station up; ends with a report",
    "run": "Fly a scenario against the simulated testbed",
    "fly": "Run the flight loop on the devices that the rig names",
    "sim": "Serve the simulated hardware for a flight loop elsewhere",
    "ground": "Open the web station on a live run or a log",
    "monitor": "Watch a run in the terminal",
    "send": "Send one command to a flight loop",
    "keys": "Make the keys that links off this machine need",
    "list": "Name the built-in rigs and scenarios",
    "init": "Make an editable copy of a built-in",
    "check": "Validate a scenario and its rig; probe the devices",
    "report": "Write the HTML report of a run, or overlay several",
    "export": "Write a run's channels as CSV, NPZ or MAT",
    "import": "Make a run's folder from a recorded CSV file",
    "replay": "Rerun the flight cycle on a run's logged inputs",
    "decode": "Print a raw serial capture as JSON lines",
    "track": "Find beacons or printed markers in a camera, video or image folder",
    "markers": "Write a sheet of printed markers at true size",
    "calibrate sensors": "Mounts, noise, delays and a magnetometer's iron from a run that turns",
    "calibrate gyro": "Gyro bias, Allan deviation and filter settings from a run at rest",
    "calibrate inertia": "Inertia tensor and centre-of-mass offset from a run",
    "calibrate wheels": "Wheel friction from a spin-down",
    "calibrate camera": "Lens calibration from chessboard pictures",
    "montecarlo": "Run a scenario many times with dispersed keys",
    "margins": "Measure gain, phase and delay margins, with a Bode plot",
    "envelope": "Bound the error of every possible run",
    "reproduce": "Rerun the papers' experiments",
    "bench": "Measure speed and memory against yardsticks",
}


def main() -> None:
    # The matrices are tiny: BLAS worker threads would only compete with the flight loop for cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make few cycles and many objects, so collecting less often takes a tenth off the start.
    gc.set_threshold(50_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal with no "≤", or a path that is not UTF-8, must not cost the user a result.
        sys.stdout.reconfigure(errors="surrogateescape" if sys.stdout.encoding == "utf-8" else "replace")
    try:
        _dispatch(sys.argv[1:])
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, RunError, OSError, UnicodeEncodeError) as error:
        from airbearing.tools.terminal import say

        say(f"airbearing: {_in_words(error)}")
        sys.exit(1 if isinstance(error, RunError) else 2)
    finally:
        gc.freeze()  # Spares the interpreter a last collection on its way out.


def _in_words(error: Exception) -> str:
    if isinstance(error, FileExistsError):
        return f"{error.filename}: a file of that name is in the way"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: cannot be used: {error.strerror}"
    if isinstance(error, UnicodeEncodeError):
        text = error.object[: error.end][-60:]
        return f"'{text}' cannot be written in {error.encoding}; use UTF-8 for file names and locale"
    return str(error)


def _dispatch(words: list[str]) -> None:
    if words == ["--version"]:
        print(VERSION)
        return
    for name in SUBCOMMANDS:
        length = len(name.split())
        if words[:length] == name.split():
            _invoke(name, words[length:])
            return
    group = "calibrate" if words[:1] == ["calibrate"] else ""
    rest = words[1:] if group else words
    choices = {name: summary for name, summary in SUBCOMMANDS.items() if name.startswith(group)}
    if rest and rest[0] not in ("-h", "--help"):
        asked = f"{group} {rest[0]}".strip()
        raise InputError(f"there is no command '{asked}'; {suggestion(asked, choices)}")
    print("Usage: airbearing COMMAND [ARGS]...\n\nCommands:")
    for name, summary in choices.items():
        print(f"  {name:<19}{summary}")
    print("\n'airbearing COMMAND --help' shows a command's options.")
    sys.exit(0 if rest else 2)


def _invoke(name: str, arguments: list[str]) -> None:
    module = import_module(f"airbearing.tools.commands.{name.replace(' ', '_')}")
    # A command that must be quick parses its own options, since typer takes a quarter of a second to load.
    if hasattr(module, "main"):
        module.main(arguments)
        return
    import typer

    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(module.command)
    app(arguments, prog_name=f"airbearing {name}")
