"""The live page's controls of a simulation. With an external driver none of this is made."""

from __future__ import annotations

import contextlib
import math
import queue
import time
from collections.abc import Callable
from typing import Any

from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from ...core.settings import ControllerSettings
from ..base import SettingsNode
from ..middleware import topics
from .commands import UserCommand, parse_command

_DESIRED_TIMEOUT = 0.6  # s that a desired torque outlives the browser's last word.
_SETTLING = 0.2  # s after a reset until the last state from before it has surely arrived.


class Controls:
    """``take`` commands in any thread; ``update`` runs them in the node's. ``notify`` gets the refusals."""

    def __init__(self, node: SettingsNode[ControllerSettings], notify: Callable[[str], None]) -> None:
        self._node, self._notify, self._commands = node, notify, queue.Queue[UserCommand](100)
        self._pushes = node.create_publisher(Float64MultiArray, topics.PUSH, 1)
        self._reset = node.create_client(Trigger, topics.RESET)
        self._enable = node.create_client(SetBool, f"{topics.CONTROLLER}/enable")
        self._set = node.create_client(SetParameters, f"{topics.CONTROLLER}/set_parameters")
        # A real rig's controller may listen on a topic outside the simulation's namespace.
        topic, inside = node.settings.desired_topic, f"{node.get_namespace()}/"
        is_ours = topic and node.resolve_topic_name(topic).startswith(inside)
        self._desired_publisher = node.create_publisher(Float64MultiArray, topic, 1) if is_ours else None
        self._desired, self._desired_until, self._enable_at = UserCommand("desire"), -math.inf, math.inf

    @property
    def available(self) -> dict[str, bool]:
        """Which of the controls that not every run has are there."""
        switch = self._node.settings.controller in ("robust", "nominal")
        return {"desire": self._desired_publisher is not None, "switch": switch}

    def take(self, text: str) -> None:
        """Check a message from the page, and queue its command."""
        with contextlib.suppress(queue.Full):
            self._commands.put_nowait(parse_command(text, len(self._node.settings.joint_names)))

    def update(self, now: float) -> None:
        """Carry out the commands that wait, and repeat the desired torque while it is held."""
        for _ in range(self._commands.qsize()):
            self._execute(self._commands.get(), now)
        if self._desired_publisher and now < self._desired_until:
            self._desired_publisher.publish(self._torques(self._desired))
        if now >= self._enable_at:
            self._enable_at = math.inf
            self._call(self._enable, SetBool.Request(data=True), lambda _: None)

    def _execute(self, command: UserCommand, now: float) -> None:
        if command.action == "push":
            self._pushes.publish(self._torques(command))
        elif command.action == "desire":
            self._desired, self._desired_until = command, now + _DESIRED_TIMEOUT
        elif command.action == "release":
            self._desired_until = -math.inf
        elif (
            command.action == "reset"
        ):  # Disabled meanwhile, the controller forgets the past without a fault.
            self._desired_until = -math.inf
            self._call(self._enable, SetBool.Request(data=False), self._on_disabled)
        else:
            parameters = [Parameter("controller", value=command.action).to_parameter_msg()]
            self._call(self._set, SetParameters.Request(parameters=parameters), self._on_switched)

    def _torques(self, command: UserCommand) -> Any:
        """A push has an entry for each joint, and a desired torque for each driven one."""
        settings = self._node.settings
        signs, limits = settings.per_joint(settings.angle_sign), settings.per_input(settings.torque_limit)
        j, torques = 0 if settings.carries_pole else command.joint, [0.0] * len(signs)
        torques[j] = signs[j] * command.share * dict(zip(settings.driven, limits)).get(j, max(limits))
        return Float64MultiArray(
            data=torques if command.action == "push" else [torques[k] for k in settings.driven]
        )

    def _call(self, client: Any, request: Any, then: Callable[[Any], None]) -> bool:
        if not client.service_is_ready():
            self._notify(f"{client.srv_name} is not there yet: try again")
            return False
        client.call_async(request).add_done_callback(lambda future: then(future.result()))
        return True

    def _on_disabled(self, _: Any) -> None:
        if not self._call(self._reset, Trigger.Request(), self._enable_soon):
            self._enable_soon(None)

    def _enable_soon(self, _: Any) -> None:
        self._enable_at = time.monotonic() + _SETTLING

    def _on_switched(self, response: Any) -> None:
        if not response.results[0].successful:
            self._notify(f"The controller refused the change: {response.results[0].reason}")
