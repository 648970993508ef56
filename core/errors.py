"""The two kinds of error that reach a user as a message, without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, flag or command is wrong. The command line exits 2."""


class RunError(RuntimeError):
    """Good input, but the work could not be done. The command line exits 1."""


class DivergedError(RunError):
    """A simulation has stopped being finite, or moves too quickly to follow."""

    name_in_log = "simulation_diverged"


def spelt(name: str, known: Iterable[str]) -> str:
    """A name in the letter case of the one known name that it matches; else as it is."""
    matches = [other for other in known if other.casefold() == name.casefold()]
    return matches[0] if len(matches) == 1 else name


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest match, or else all choices."""
    choices = sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}" if choices else "there are none"
