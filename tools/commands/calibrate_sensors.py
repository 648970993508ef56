"""`airbearing calibrate sensors`."""

import math

from airbearing.tools.commands._calibration import From, Page, To
from airbearing.tools.commands._options import AsJson, RunPath


def command(
    run: RunPath, from_s: From = 0.0, to_s: To = math.inf, out: Page = None, as_json: AsJson = False
) -> None:
    """Find the sensors' mounts, noise and delays, and a magnetometer's iron, from a run that turns."""
    from airbearing.tools.studies.calibration.findings import publish
    from airbearing.tools.studies.calibration.recording import read_recording
    from airbearing.tools.studies.calibration.sensors.results import CHANNELS, calibrate_sensors

    publish(calibrate_sensors(read_recording(run, CHANNELS, from_s, to_s)), run, "sensors", out, as_json)
