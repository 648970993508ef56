"""`airbearing calibrate inertia`."""

import math
from typing import Annotated

from typer import Option

from airbearing.core.errors import InputError
from airbearing.tools.commands._calibration import From, Page, To
from airbearing.tools.commands._options import AsJson, RunPath


def command(
    run: RunPath,
    from_s: From = 0.0,
    to_s: To = math.inf,
    margin_um: Annotated[float, Option(help="How far below the pivot to trim the centre of mass.")] = 20.0,
    arm_mm: Annotated[
        float | None, Option(help="How far from the pivot ballast can go. [default: radius of gyration]")
    ] = None,
    out: Page = None,
    as_json: AsJson = False,
) -> None:
    """Find the inertia tensor and the centre of mass from a run such as `identify`, and how to balance."""
    from airbearing.tools.studies.calibration.findings import publish
    from airbearing.tools.studies.calibration.inertia import CHANNELS, calibrate_inertia
    from airbearing.tools.studies.calibration.recording import read_recording

    if not 0 <= margin_um < math.inf:
        raise InputError("--margin-um must be zero or more")
    if arm_mm is not None and not 0 < arm_mm < math.inf:
        raise InputError("--arm-mm must be more than zero")
    recording = read_recording(run, CHANNELS, from_s, to_s)
    findings = calibrate_inertia(recording, margin_um * 1e-6, arm_mm and arm_mm * 1e-3)
    publish(findings, run, "inertia", out, as_json)
