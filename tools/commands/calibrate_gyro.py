"""`airbearing calibrate gyro`."""

import math

from airbearing.tools.commands._calibration import From, Page, To
from airbearing.tools.commands._options import AsJson, RunPath


def command(
    run: RunPath, from_s: From = 0.0, to_s: To = math.inf, out: Page = None, as_json: AsJson = False
) -> None:
    """Find each gyro's bias, Allan deviation and filter settings from a run at rest, such as `gyro-rest`."""
    from airbearing.tools.studies.calibration.findings import publish
    from airbearing.tools.studies.calibration.gyro import CHANNELS, calibrate_gyro
    from airbearing.tools.studies.calibration.recording import read_recording

    publish(calibrate_gyro(read_recording(run, CHANNELS, from_s, to_s)), run, "gyro", out, as_json)
