"""A Gymnasium environment over the real flight cycle. It needs the extra `rl`."""

from airbearing.tools.studies.environment import Env

__all__ = ["Env"]
