"""`airbearing calibrate wheels`."""

import math

from airbearing.tools.commands._calibration import From, Page, To
from airbearing.tools.commands._options import AsJson, RunPath


def command(
    run: RunPath, from_s: From = 0.0, to_s: To = math.inf, out: Page = None, as_json: AsJson = False
) -> None:
    """Find the friction of wheels and CMG rotors from a run in which they coast, such as `spin-down`."""
    from airbearing.tools.studies.calibration.findings import publish
    from airbearing.tools.studies.calibration.recording import read_recording
    from airbearing.tools.studies.calibration.wheels import CHANNELS, calibrate_wheels

    publish(calibrate_wheels(read_recording(run, CHANNELS, from_s, to_s)), run, "wheels", out, as_json)
