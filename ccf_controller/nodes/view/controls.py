"""The page's hold on a simulation. With an external driver none of this is made."""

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
from .orders import Order, parse_order

_GRIP = 0.6  # s that a desired torque outlives the browser's last word.
_SETTLING = 0.2  # s after a reset until the last state from before it has surely arrived.


class Controls:
    """``take`` orders in any thread; ``tend`` carries them out in the node's. ``tell`` gets the refusals."""

    def __init__(self, node: SettingsNode[ControllerSettings], tell: Callable[[str], None]) -> None:
        self._node, self._tell, self._orders = node, tell, queue.Queue[Order](100)
        self._pushes = node.create_publisher(Float64MultiArray, topics.PUSH, 1)
        self._reset = node.create_client(Trigger, topics.RESET)
        self._enable = node.create_client(SetBool, f"{topics.CONTROLLER}/enable")
        self._set = node.create_client(SetParameters, f"{topics.CONTROLLER}/set_parameters")
        # A real rig's controller may listen on a topic outside the simulation's namespace.
        topic, inside = node.settings.desired_topic, f"{node.get_namespace()}/"
        is_ours = topic and node.resolve_topic_name(topic).startswith(inside)
        self._wishes = node.create_publisher(Float64MultiArray, topic, 1) if is_ours else None
        self._wish, self._wish_ends, self._enable_at = Order("desire"), -math.inf, math.inf

    @property
    def offers(self) -> dict[str, bool]:
        """Which of the controls that not every run has are there."""
        switch = self._node.settings.controller in ("robust", "nominal")
        return {"desire": self._wishes is not None, "switch": switch}

    def take(self, text: str) -> None:
        """Check a message from the page, and queue its order."""
        with contextlib.suppress(queue.Full):
            self._orders.put_nowait(parse_order(text, len(self._node.settings.joint_names)))

    def tend(self, now: float) -> None:
        """Carry out the orders that wait, and repeat the desired torque while it is held."""
        for _ in range(self._orders.qsize()):
            self._obey(self._orders.get(), now)
        if self._wishes and now < self._wish_ends:
            self._wishes.publish(self._torques(self._wish))
        if now >= self._enable_at:
            self._enable_at = math.inf
            self._call(self._enable, SetBool.Request(data=True), lambda _: None)

    def _obey(self, order: Order, now: float) -> None:
        if order.action == "push":
            self._pushes.publish(self._torques(order))
        elif order.action == "desire":
            self._wish, self._wish_ends = order, now + _GRIP
        elif order.action == "release":
            self._wish_ends = -math.inf
        elif order.action == "reset":  # Disabled meanwhile, the controller forgets the past without a fault.
            self._wish_ends = -math.inf
            self._call(self._enable, SetBool.Request(data=False), self._on_disabled)
        else:
            parameters = [Parameter("controller", value=order.action).to_parameter_msg()]
            self._call(self._set, SetParameters.Request(parameters=parameters), self._on_switched)

    def _torques(self, order: Order) -> Any:
        settings, j = self._node.settings, order.joint
        signs, limits = settings.per_joint(settings.angle_sign), settings.per_joint(settings.torque_limit)
        torques = [0.0] * len(signs)
        torques[j] = signs[j] * order.share * limits[j]
        return Float64MultiArray(data=torques)

    def _call(self, client: Any, request: Any, then: Callable[[Any], None]) -> bool:
        if not client.service_is_ready():
            self._tell(f"{client.srv_name} is not there yet: try again")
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
            self._tell(f"The controller refused the change: {response.results[0].reason}")
