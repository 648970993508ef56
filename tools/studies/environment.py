"""A scenario as a Gymnasium environment. The agent stands where the law does, within the real tick."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from airbearing.core.channels import Event
from airbearing.core.errors import InputError, RunError
from airbearing.core.messages import ARMED
from airbearing.core.tables import lowered
from airbearing.flight.policy import Actions, Policy, observation_of, scale_of
from airbearing.flight.state import State
from airbearing.sim_hw.simulator import DirectLink
from airbearing.tools.run.assembly import Assembly, Plan
from airbearing.tools.run.scenario import Scenario
from airbearing.tools.run.simulation import TrueState, changed_scenario
from airbearing.tools.studies.montecarlo.study import Study

try:
    import gymnasium
except ImportError as error:
    raise ImportError("airbearing.gym needs Gymnasium: install airbearing[rl]") from error

_Floats: TypeAlias = NDArray[np.float32]
_Reward: TypeAlias = Callable[[State, TrueState, Any], float]
_LARGEST = 1e9


def _nearness(state: State, truth: TrueState, action: object) -> float:
    """Never negative, so that ending an episode by a fault never pays."""
    cosine = abs(float(truth.quat.dot(state.reference_quat)))
    return 1 / (1 + math.degrees(2 * math.acos(min(1.0, cosine))))


class _Agent(Policy):
    action: ArrayLike

    def act(self, observation: _Floats) -> ArrayLike:
        return self.action


class Env(gymnasium.Env[_Floats, _Floats]):
    def __init__(
        self,
        scenario: Scenario | str | Path,
        changes: Mapping[str, object] | None = None,
        *,
        actions: Actions = "torque",
        ticks: int = 1,
        reward: _Reward = _nearness,
    ) -> None:
        """An action is held for `ticks`. `reward(state, truth, action)` is called after each step."""
        if actions not in get_args(Actions) or not isinstance(ticks, int) or ticks < 1:
            raise InputError("actions must be 'torque' or 'actuators', and ticks a whole number from 1")
        scenario = changed_scenario(scenario, changes)
        script = [c for c in scenario.commands if str(lowered(c).get("name")).lower() not in ("law", "gains")]
        control = {key: value for key, value in scenario.control.items() if key != "apart"}
        self._study = Study(scenario)
        self._with_agent = {
            "control": control,
            "control.law": type("Agent", (_Agent,), {"ACTIONS": actions, "TICKS": ticks}),
            "control.gains": {},
            "command": script,
            "require": {},
        }
        self._ticks, self._reward = ticks, reward
        self._build({})
        self._over = True
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, scale_of(self._agent)[1].shape)
        self.observation_space = gymnasium.spaces.Box(-_LARGEST, _LARGEST, observation_of(self._state).shape)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[_Floats, dict[str, Any]]:
        """Draws the scenario's dispersions and a seed, and flies until the platform is armed."""
        super().reset(seed=seed)
        run = self._study.planned(int(self.np_random.integers(2**62)))
        self._build(run.changes | {"seed": run.seed})
        self._start_tick()
        while self._mode[0] != ARMED:
            if self._t_ns >= self._end_ns:
                raise RunError(f"the platform was never armed: {self._refusal}")
            self._link.write(self._t_ns)
            self._start_tick()
        self._over = False
        return observation_of(self._state), {"drawn": run.drawn}

    def step(self, action: _Floats) -> tuple[_Floats, float, bool, bool, dict[str, Any]]:
        if self._over:
            raise gymnasium.error.ResetNeeded("no episode is under way; call reset")
        self._agent.action = action
        for _ in range(self._ticks):
            self._cycle.finish_tick()
            self._link.write(self._t_ns)
            self._start_tick()
            ended, timed_out = self._mode[0] != ARMED, self._t_ns >= self._end_ns
            if ended or timed_out:
                self._over = True
                break
        info = {"faults": list(self._cycle.supervisor.latched.values())} if ended else {}
        reward = float(self._reward(self._state, self._truth, action))
        return observation_of(self._state), reward, ended, timed_out, info

    def _build(self, drawn: Mapping[str, object]) -> None:
        own = {key: value for key, value in drawn.items() if not key.startswith("control.gains")}
        scenario = self._study.scenario.changed(self._with_agent).changed(own)
        assembly = Assembly(Plan(scenario))
        cycle, simulator = assembly.cycle, assembly.simulator
        assert simulator is not None and isinstance(cycle.context.active.law, _Agent)
        self._cycle, self._agent, self._mode = cycle, cycle.context.active.law, cycle.context.mode
        self._link = assembly.extended(DirectLink(cycle.bus, simulator), lambda batch: True)
        self._state, self._truth = State(cycle.context), TrueState.of(simulator)
        self._period_ns, self._end_ns = scenario.rig.period_ns, scenario.rig.tick_ns(scenario.duration_s)
        self._t_ns, self._refusal = -self._period_ns, "the scenario has no `arm`"
        cycle.forward = self._link.forward
        cycle.frame.listeners.append(self._hear)
        cycle.pause_at_law()

    def _hear(self, event: Event) -> None:
        if (event.kind, event.name) == ("answer", "arm") and event.text:
            self._refusal = event.text

    def _start_tick(self) -> None:
        self._t_ns += self._period_ns
        self._link.read(self._t_ns)
        self._cycle.tick(self._t_ns)
