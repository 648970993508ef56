"""The soak's two users: an operator who gives random commands and injects faults, and a browser's page."""

import asyncio
import random
import threading
import time
from collections import Counter
from typing import Any

import aiohttp

from airbearing.core.errors import InputError, RunError
from airbearing.ground.client import Client

_LAWS = ("mrp_steering", "pid", "eigenaxis", "tracking")
_SENSOR_FAULTS = ("dropout", "frozen", "spike", "bias", "nan", "delay", "corrupt", "unplug")
_FRAMES_A_VISIT, _FRAME_S = 100, 0.1


class Operator:
    """The seed fixes what is wished for. Whether it is granted depends on the moment at which it arrives."""

    def __init__(self, seed: int) -> None:
        self._random = random.Random(seed)
        self.accepted: Counter[str] = Counter()
        self.refused: Counter[str] = Counter()
        self.slowest_s = 0.0

    def act(self, flight: Client) -> None:
        """Brings the platform back to armed if it may be, and then gives one random command."""
        if flight.mode == "safe" or (flight.faults and flight.mode == "standby"):
            self._send(flight, "clear", {})
        if flight.mode == "standby":
            self._send(flight, "arm", {})
        self._send(flight, *self._wish())

    def _wish(self) -> tuple[str, dict[str, Any]]:
        choice, uniform = self._random.choice, self._random.uniform
        angles = {"yaw_deg": uniform(-60, 60), "pitch_deg": uniform(-8, 8), "roll_deg": uniform(-8, 8)}
        brief = {"duration_s": uniform(0.05, 1.0)}
        sensor = {"fault": choice(_SENSOR_FAULTS), "device": choice(("gyro0", "ahead", "up")), "size": 0.02}
        wheel = {"fault": choice(("dead", "runaway", "dropout")), "device": f"wheel{choice('0123')}"}
        wishes: list[tuple[int, str, dict[str, Any]]] = [
            (6, "slew", angles),
            (3, "track", {"search": True}),
            (1, "hold", {}),
            (1, "detumble", {}),
            (1, "spin", {"rate_deg_s": uniform(-5, 5)}),
            (2, "law", {"law": choice(_LAWS)}),
            (1, "gains", {"gains": {"k1": uniform(2, 4)}}),
            (1, "note", {"text": "é" * self._random.randint(1, 4000)}),
            (1, "disarm", {}),
            (1, "safe", {}),
            (4, "inject", sensor | brief),
            (2, "inject", wheel | brief),
            (1, "inject", {"fault": "lost_link"} | brief),
        ]
        _, name, arguments = self._random.choices(wishes, [weight for weight, _, _ in wishes])[0]
        return name, arguments

    def _send(self, flight: Client, name: str, arguments: dict[str, object]) -> None:
        start_s = time.monotonic()
        try:
            flight.start(name, **arguments)
            self.accepted[name] += 1
        except (InputError, RunError):
            self.refused[name] += 1
        self.slowest_s = max(self.slowest_s, time.monotonic() - start_s)


class Page(threading.Thread):
    """Asks the web station for frames as its page does, and is reloaded every ten seconds."""

    def __init__(self, address: str) -> None:
        super().__init__(daemon=True)
        self._address = address.replace("?token=", "") + "/socket"
        self.leave = threading.Event()
        self.frames = self.pictures = 0
        self.broken: list[str] = []
        self.longest_stall_s = 0.0
        """The longest that the run's time stood still on the screen."""
        self._shown_s, self._changed_s = -1.0, time.monotonic()

    def run(self) -> None:
        while not self.leave.is_set():
            try:
                asyncio.run(self._visit())
            except (aiohttp.ClientError, TimeoutError, TypeError) as error:
                self.broken.append(repr(error))
                self._show(self._shown_s)
                self.leave.wait(1)

    async def _visit(self) -> None:
        plots: list[str] = []
        async with aiohttp.ClientSession() as session, session.ws_connect(self._address) as socket:
            for _ in range(_FRAMES_A_VISIT):
                await socket.send_json({"type": "look", "plots": dict.fromkeys(plots, self._shown_s - 1)})
                frame = await socket.receive_json(timeout=30)
                plots = frame["setup"]["first_plots"] if "setup" in frame else plots
                self.frames += 1
                self.pictures += sum("jpeg" in camera for camera in frame.get("cameras", ()))
                self._show(frame.get("t_s", self._shown_s))
                if self.leave.wait(_FRAME_S):
                    return

    def _show(self, t_s: float) -> None:
        self.longest_stall_s = max(self.longest_stall_s, time.monotonic() - self._changed_s)
        if t_s != self._shown_s:
            self._shown_s, self._changed_s = t_s, time.monotonic()
