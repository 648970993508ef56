"""The bases of a user's own estimator and guidance."""

from numpy.typing import ArrayLike

from airbearing.flight.law import Part
from airbearing.flight.state import State


class Estimator(Part):
    """Subclass this, and write `estimate`. Its gains are the scenario's table `[control.<class>]`."""

    _NOUN = "estimator"
    _LOGGED = {"known": bool, "quat": 4, "rate_rad_s": 3, "gap_rad": float, "rate_gap_rad_s": float}

    def estimate(self, state: State) -> tuple[ArrayLike, ArrayLike] | None:
        """The attitude, body to lab, and the rate in body axes; or None until they are known."""
        raise NotImplementedError("an estimator needs a method estimate(self, state)")


class Guidance(Part):
    """Subclass this, and write `reference`. It is a command, whose arguments are its gains."""

    _NOUN = "guidance"

    def reference(self, state: State) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """The wanted attitude, body to lab, with its rate and acceleration in its own axes."""
        raise NotImplementedError("guidance needs a method reference(self, state)")

    def done(self, state: State) -> bool:
        """Whether the command may be answered as done. The reference goes on afterwards."""
        return True
