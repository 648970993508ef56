"""Airbearing's public Python interface. The other packages are private, and may change in any release."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from drivers.version import VERSION as __version__

if TYPE_CHECKING:
    from drivers.errors import InputError, RunError
    from drivers.serial.driver import DeviceError, Driver
    from drivers.tables import Table
    from flight.law import Law
    from flight.state import State
    from flight.telemetry.log import Log
    from ground.client import Client
    from tools.simulation import simulate

# Each is imported on first use, so that reading a log does not wait for the compiler to load.
_HOMES = {
    "Client": "ground.client",
    "DeviceError": "drivers.serial.driver",
    "Driver": "drivers.serial.driver",
    "InputError": "drivers.errors",
    "Law": "flight.law",
    "Log": "flight.telemetry.log",
    "RunError": "drivers.errors",
    "State": "flight.state",
    "Table": "drivers.tables",
    "simulate": "tools.simulation",
}
__all__ = [
    "Client",
    "DeviceError",
    "Driver",
    "InputError",
    "Law",
    "Log",
    "RunError",
    "State",
    "Table",
    "__version__",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'airbearing' has no attribute '{name}'")
    return getattr(import_module(_HOMES[name]), name)
