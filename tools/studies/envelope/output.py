"""A certificate as JSON, as lines for the terminal, and as a page."""

import math
from typing import Any

import numpy as np

from airbearing.core.tables import dump
from airbearing.ground import html
from airbearing.tools.studies.envelope.certificate import Certificate


def as_json(name: str, certificate: Certificate) -> dict[str, Any]:
    """A bound that is not certified is left out, so that no script can use it by mistake."""
    found = None if certificate.reason else certificate.bound
    return {
        "format": 1,
        "name": name,
        "certified": found is not None,
        "reason": certificate.reason or None,
        "t_s": found.t_s.tolist() if found else [],
        "bound_rad": found.error_rad.tolist() if found else [],
        "steady_rad": found and found.steady_rad,
        "max_rate_rad_s": found and found.rate_rad_s,
        "max_wheel_momentum_nms": found and found.wheel_momentum_nms,
        "runs": len(certificate.runs_rad),
        "largest_share": certificate.largest_share,
        "warnings": certificate.warnings,
        "left_out": certificate.left_out,
    }


def _figures(certificate: Certificate) -> dict[str, str]:
    found, design = certificate.bound, certificate.design
    if certificate.reason or found is None or design is None:
        return {}
    figures = {
        f"Error at {found.t_s[at]:.4g} s": _degrees(found.error_rad[at])
        for at in range(0, len(found.t_s), 150)
    }
    figures["Steady error"] = _degrees(found.steady_rad)
    figures["Rate"] = f"{_degrees(found.rate_rad_s)}/s"
    figures["Wheel momentum"] = f"≤ {found.wheel_momentum_nms:.3g} of {design.momentum_nms:.3g} N m s"
    if certificate.largest_share is not None:
        figures[f"{len(certificate.runs_rad)} simulated runs"] = (
            f"≤ {certificate.largest_share:.0%} of the bound"
        )
    return figures


def _degrees(angle_rad: float) -> str:
    return f"≤ {math.degrees(angle_rad):.4g} deg"


def as_lines(name: str, certificate: Certificate) -> list[str]:
    verdict = f"not certified: {certificate.reason}" if certificate.reason else "certified"
    lines = [f"{name} is {verdict}"]
    lines += [f"  {label:<21}{value}" for label, value in _figures(certificate).items()]
    lines += [f"Warning: {warning}" for warning in certificate.warnings]
    if not certificate.reason:
        lines += ["The bound leaves out:", *(f"  {item}" for item in certificate.left_out)]
    return lines


def as_page(name: str, certificate: Certificate) -> str:
    if certificate.reason:
        verdict = html.badge("not certified", "bad"), f" {certificate.reason}."
    else:
        verdict = html.badge("certified", "good"), " No run within the limits below has a larger error."
    inputs = dump(certificate.limits) | (certificate.design._asdict() if certificate.design else {})
    return html.page(
        f"Response envelope of {name}",
        html.paragraph(*verdict),
        *(html.paragraph(html.badge("warning", "warn"), f" {warning}.") for warning in certificate.warnings),
        html.facts(_figures(certificate)),
        html.grid(*_plots(certificate)),
        html.section("What the bound leaves out", html.bullets(certificate.left_out)),
        html.section("Limits and design", html.table(["Quantity", "Value"], inputs.items())),
    )


def _plots(certificate: Certificate) -> list[html.Html]:
    found = certificate.bound
    if found is None:
        return []
    curves = [
        html.Curve("simulated runs", found.t_s, np.degrees(run), "faint") for run in certificate.runs_rad
    ]
    curves.append(
        html.Curve(
            "bound, not certified" if certificate.reason else "bound", found.t_s, np.degrees(found.error_rad)
        )
    )
    return [
        html.plot(html.Plot(title, "time, s", "error, deg", curves, log_y))
        for title, log_y in (("The bound over simulated runs", False), ("On a logarithmic scale", True))
    ]
