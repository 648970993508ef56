"""A study: all that a worker needs to fly any of its runs, and the same run for the same number anywhere."""

import hashlib
import math
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from airbearing.core.errors import InputError
from airbearing.core.tables import dump, merged
from airbearing.core.version import VERSION
from airbearing.drivers.devices.wheel import Wheel
from airbearing.drivers.rig import parse_rig
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.requirements import Require
from airbearing.tools.run.scenario import Scenario, parse_scenario
from airbearing.tools.run.sections._dispersions import Dispersion, nominal_values
from airbearing.tools.run.sections.montecarlo import MonteCarlo
from airbearing.tools.run.simulation import simulate
from airbearing.tools.studies.montecarlo import as_built
from airbearing.tools.studies.montecarlo.attachments import Attachments
from airbearing.tools.studies.montecarlo.journal import Outcome

CURVES = {"attitude_rad": "error_deg", "rate_rad_s": "rate_deg_s", "estimate_rad": "estimate_error_deg"}
"""The fields of the error channel that a study keeps, and their names in degrees."""
POINTS = 201
_TRIED_DRAWS = 10


class Study:
    def __init__(self, scenario: Scenario) -> None:
        """Raises InputError for a scenario that no run could fly."""
        if scenario.duration_s == math.inf:
            raise (scenario.key / "duration_s").error("is missing, and a study's runs need an end")
        self.scenario, self.version = scenario, VERSION
        self.settings: MonteCarlo = scenario.sections.get("montecarlo") or MonteCarlo()
        self._dispersed: dict[str, tuple[Dispersion, Any]] = {}
        nominal = _resolved(Assembly(Plan(scenario)))
        for index, dispersion in enumerate(self.settings.disperse):
            try:
                self._add(dispersion, nominal)
            except ValueError as error:
                raise (scenario.key / "montecarlo" / "disperse" / index).error(str(error)) from None
        self._try_draws()
        rig = scenario.rig.document()
        self._attachments = Attachments((scenario.document, scenario.folder), (rig, scenario.rig.folder))
        # The number of runs is left out, so that a study can be extended.
        flown = {key: value for key, value in scenario.document.items() if key != "montecarlo"}
        draws = self.settings.disperse, self.settings.as_built
        facts = VERSION, flown, rig, draws, list(self._attachments.contents.values())
        self.fingerprint = hashlib.sha256(repr(facts).encode()).hexdigest()

    def _add(self, dispersion: Dispersion, nominal: dict[str, object]) -> None:
        if dispersion.key in ("seed", "rig"):
            raise ValueError(f"'{dispersion.key}' cannot be dispersed; each run has a seed of its own")
        for key, value in nominal_values(nominal, dispersion.key):
            if key in self._dispersed:
                raise ValueError(f"'{key}' is dispersed twice")
            dispersion.draw(value, np.random.default_rng(0))
            self._dispersed[key] = dispersion, value

    def _try_draws(self) -> None:
        """One refused draw is a run that counts as crashed, but a misspelt key would spoil them all."""
        for run in reversed(range(_TRIED_DRAWS if self._dispersed else 0)):
            try:
                Assembly(Plan(self.scenario.changed(self.planned(run).changes)))
                return
            except InputError as error:
                if run == 0:
                    raise InputError(f"every draw of [montecarlo] is refused, as in {error}") from None

    def planned(self, run: int) -> Outcome:
        """Each key has a random stream of its own, so a new dispersion leaves the others alone."""

        def stream(key: str) -> np.random.Generator:
            return np.random.default_rng([self.scenario.seed, run, zlib.crc32(key.encode())])

        drawn = {key: how.draw(nominal, stream(key)) for key, (how, nominal) in self._dispersed.items()}
        outcome = Outcome(run=run, seed=int(stream("seed").integers(10**15)), drawn=drawn)
        if self.settings.as_built:
            with suppress(InputError):  # The run meets the same error, and counts as crashed.
                outcome.sizes, outcome.built = as_built.draw(self.scenario.changed(drawn), stream("as built"))
        return outcome

    def fly(self, run: int, scratch: Path) -> Outcome:
        outcome, original, here = self.planned(run), self.scenario, self._attachments.relocator(scratch)
        rig = parse_rig(here(original.rig.document()), original.rig.key, original.rig.folder)
        scenario = parse_scenario(here(original.document), rig, original.key, original.folder)
        scenario = scenario.changed(here(outcome.changes) | {"seed": outcome.seed})
        result = simulate(scenario, keep=["error"])
        summary = result.summary
        outcome.passed, outcome.reason = summary["passed"], "; ".join(summary["failures"][:5])
        outcome.faults = sorted({fault["name"] for fault in summary["faults"]})
        outcome.figures = _figures(summary, scenario.require)
        outcome.strain = _strain(outcome, scenario.require)
        if errors := result.channels.get("/error"):
            t_s = np.linspace(0, original.duration_s, POINTS)
            t_s[t_s > errors["t_s"][-1] + 2e-9 * scenario.log_period_ns] = math.nan
            for field, name in CURVES.items():
                values = np.interp(t_s, errors["t_s"], np.degrees(errors[field]))
                outcome.curves[name] = [float(f"{value:.5g}") for value in values]
        return outcome


def _figures(summary: dict[str, Any], require: Require) -> dict[str, float]:
    judged = {each["name"]: each["value"] for each in summary["requirements"]}
    figures = {name: judged[name] for name in require.limits()}
    figures["final_error_deg"] = summary["final_error_deg"]
    return {name: value for name, value in figures.items() if value is not None and math.isfinite(value)}


def _strain(outcome: Outcome, require: Require) -> float:
    """Without limits, the final error stands in. A run that failed by a fault is at least at its limit."""
    limits, figures = require.limits(), outcome.figures
    if not limits:
        return figures.get("final_error_deg", 0.0)
    shares = [
        _share(figures[name], limit.at_most, limit.at_least)
        for name, limit in limits.items()
        if name in figures
    ]
    return max([*shares, float(not outcome.passed)])


def _share(value: float, at_most: float, at_least: float | None) -> float:
    """1 at the nearer limit, and more beyond it."""
    over = [] if at_most == math.inf else [(value - at_most) / (abs(at_most) or 1.0)]
    under = [] if at_least is None else [(at_least - value) / (abs(at_least) or 1.0)]
    return 1 + max(over + under)


def _resolved(assembly: Assembly) -> dict[str, Any]:
    """The scenario with the values that its keys have by default, for dispersions to scatter about."""
    assert assembly.simulator is not None
    scenario, world = assembly.plan.scenario, assembly.simulator.world
    true_rig = world.rig.document()
    truth = merged(scenario.truth, dump(world.settings)) | {"rig": true_rig}
    truth |= {name: true_rig["body"][name] for name in ("inertia_kg_m2", "cg_offset_m")}
    truth["wheel_speed_rad_s"] = np.broadcast_to(
        world.settings.wheel_speed_rad_s, len(world.rig.of(Wheel))
    ).tolist()
    control = merged(scenario.control, {"gains": dump(assembly.cycle.context.active.law.gains)})
    return scenario.document | {"truth": truth, "control": control, "rig": scenario.rig.document()}
