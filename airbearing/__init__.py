"""Airbearing's public Python interface. The packages inside it are private, and may change in any release."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from airbearing.core.version import VERSION as __version__

if TYPE_CHECKING:
    from airbearing.core.errors import InputError, RunError
    from airbearing.core.log.reader import Log
    from airbearing.core.tables import Table
    from airbearing.drivers.serial.driver import DeviceError, Driver
    from airbearing.flight.direct import Commands
    from airbearing.flight.law import Law
    from airbearing.flight.parts import Estimator, Guidance
    from airbearing.flight.policy import Policy
    from airbearing.flight.state import State
    from airbearing.ground.client import Client
    from airbearing.tools.run.simulation import Simulation, simulate

# Each is imported on first use, so that reading a log does not wait for the compiler to load.
_HOMES = {
    "Client": "airbearing.ground.client",
    "Commands": "airbearing.flight.direct",
    "DeviceError": "airbearing.drivers.serial.driver",
    "Driver": "airbearing.drivers.serial.driver",
    "Estimator": "airbearing.flight.parts",
    "Guidance": "airbearing.flight.parts",
    "InputError": "airbearing.core.errors",
    "Law": "airbearing.flight.law",
    "Log": "airbearing.core.log.reader",
    "Policy": "airbearing.flight.policy",
    "RunError": "airbearing.core.errors",
    "Simulation": "airbearing.tools.run.simulation",
    "State": "airbearing.flight.state",
    "Table": "airbearing.core.tables",
    "simulate": "airbearing.tools.run.simulation",
}
__all__ = [
    "Client",
    "Commands",
    "DeviceError",
    "Driver",
    "Estimator",
    "Guidance",
    "InputError",
    "Law",
    "Log",
    "Policy",
    "RunError",
    "Simulation",
    "State",
    "Table",
    "__version__",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'airbearing' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
