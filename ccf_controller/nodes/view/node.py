"""The view node: states and diagnostics in, a live page out. In a simulation, the page also has controls."""

from __future__ import annotations

import json
import math
import re
import time
import warnings
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, ParameterEvent
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import SetBool, Trigger

from ...core.errors import CcfError, InputError
from ...core.settings import ControllerSettings
from ...rigs import kind_of
from ...runtime.measurement import BadState, MeasuredState
from ..base import SettingsNode
from ..middleware import topics
from ..middleware.joint_states import JointPicker
from ..middleware.scheduling import lower_priority
from ..middleware.subscription import PollingSubscription
from .protocol import NO_AIOHTTP, Feed, UserCommand, parse_command
from .scene import RunningBound, input_indices, recorded_states, scene

_PERIOD = 0.05  # s between looks at the topics.
_STATE_SPACING = 0.019  # s between the states that the page gets, at least.
_STATE_GAP = 0.3  # s without states, across which no velocity is estimated.
_DESIRED_TIMEOUT = 0.6  # s that a desired torque outlives the browser's last word.
_RESET_SETTLING = 0.2  # s after a reset until the last state from before it has surely arrived.
_SWITCHABLE = ("robust", "nominal")


class ViewNode(SettingsNode[ControllerSettings]):
    """Listens in batches and at a low priority. It has controls only if ``driver`` is the simulator."""

    spin_timeout = 0.0
    _last_shown = _last_stamp = -math.inf
    _is_busy = False

    def __init__(self) -> None:
        super().__init__(topics.VIEW, ControllerSettings)
        if find_spec("aiohttp") is None:
            raise InputError(NO_AIOHTTP)
        from .server import WebServer

        warnings.simplefilter("ignore")  # The controller node gives the same warnings.
        fixed = ParameterDescriptor(read_only=True, dynamic_typing=True)
        driver = self.declare_parameter("driver", "external", fixed).value
        port = self.declare_parameter("view_port", 0, fixed).value
        if type(port) is not int or not 0 <= port <= 65535:
            raise InputError(f"view_port must be a whole number from 0 to 65535, got {port!r}")
        settings = self.settings
        self._feed = Feed()
        self._picker = JointPicker(settings)
        self._measured = MeasuredState(0.03, settings.wrapped)
        self._controls = _Controls(self) if driver == "simulator" else None
        self._recorded = recorded_states(settings)
        self._describe(settings)
        lower_priority()  # Before the server's thread starts.
        self._server = WebServer(port, self._feed, self._controls.take if self._controls else None)
        self._states = PollingSubscription(self, JointState, topics.STATES, 200)
        self._reports = PollingSubscription(self, DiagnosticArray, topics.DIAGNOSTICS, 100)
        self.create_subscription(ParameterEvent, "/parameter_events", self._on_parameters, 1000)
        self.log.info(f"the live page is at {self._server.address}")

    def notify(self, text: str) -> None:
        """Show the user why something was not done."""
        self._feed.put("refusal", {"text": text, "at": time.time()})

    def _describe(self, settings: ControllerSettings) -> None:
        """Take these settings, and send the page what stands still under them."""
        task = kind_of(settings).task()
        if settings.dataset != self.settings.dataset:
            self._recorded = recorded_states(settings)
        self.settings = settings
        self._bound = RunningBound(task.hard_certificates)
        available = self._controls.available if self._controls else None
        self._feed.put("scene", {**scene(settings, task, self._recorded), "controls": available})

    def _on_parameters(self, event: Any) -> None:
        """Follow the controller's live settings."""
        self._is_busy = True
        if event.node != f"{self.get_namespace().rstrip('/')}/{topics.CONTROLLER}":
            return
        try:
            if changes := self.settings_in(map(Parameter.from_parameter_msg, event.changed_parameters)):
                self._describe(replace(self.settings, **changes))
        except CcfError as error:
            self.notify(f"The page cannot show the controller's new settings: {error}")

    def update(self, now: float) -> bool:
        """Pass on what has come. Starting nodes announce hundreds of parameters, which must not queue up."""
        if not self._is_busy:
            time.sleep(_PERIOD)
        self._is_busy = False
        for message, info in self._states.take():
            if self._picker.finds(message):
                self._on_state(message, 1e-9 * (message.stamp or info["source_timestamp"]))
        for message, _ in self._reports.take():
            for status in message.status:
                self._on_report(status)
        if self._controls:
            self._controls.update(time.monotonic())
        return True

    def _on_state(self, message: Any, t: float) -> None:
        if not 0 < t - self._last_stamp < _STATE_GAP:
            self._measured.restart()
        self._last_stamp = t
        try:
            x = self._measured.state(t, self._picker.angles(message), self._picker.signed(message.velocity))
        except BadState:  # The controller reports it.
            return
        if x is not None and abs(t - self._last_shown) >= _STATE_SPACING:
            self._last_shown = t
            self._feed.append("states", [t, *x.round(5).tolist()])

    def _on_report(self, status: Any) -> None:
        values = {pair.key: pair.value for pair in status.values}
        if status.name in (topics.WATCHDOG, topics.LOGGER):
            self.notify(f"{status.name}: {status.message}")
        if status.name != topics.CONTROLLER or "recent" not in values:
            return
        for t, word, desired, torque, certificates in json.loads(values["recent"]):
            value, bound = self._bound.follow(t, word, certificates)
            cycle = {
                "t": t,
                "status": word,
                "desired": desired,
                "torque": torque,
                "value": value,
                "bound": bound,
            }
            self._feed.append("cycles", cycle)
        found = re.search("the measurements contradict the bounds .*", status.message)
        refutation = found[0] if found else None
        self._feed.put(
            "report", {"status": values["status"], "message": status.message, "refutation": refutation}
        )

    def finish(self) -> None:
        """Close the page's connections."""
        self._server.close()


class _Controls:
    """Carries out what the page asks of a simulation. With an external driver, none of this is made.

    ``take`` commands in any thread; ``update`` runs them in the node's.
    """

    _slider = None
    _desired_until = -math.inf
    _enable_at = math.inf

    def __init__(self, node: ViewNode) -> None:
        self._node = node
        self._commands: deque[UserCommand] = deque(maxlen=100)
        self._pushes = node.create_publisher(Float64MultiArray, topics.PUSH, 1)
        self._reset = node.create_client(Trigger, topics.RESET)
        self._enable = node.create_client(SetBool, f"{topics.CONTROLLER}/enable")
        self._set = node.create_client(SetParameters, f"{topics.CONTROLLER}/set_parameters")
        topic = node.settings.desired_topic
        # A real rig's controller may listen on a topic outside the simulation's namespace.
        if topic and node.resolve_topic_name(topic).startswith(f"{node.get_namespace()}/"):
            self._slider = node.create_publisher(Float64MultiArray, topic, 1)

    @property
    def available(self) -> dict[str, bool]:
        """Which of the controls that not every run has are there."""
        can_switch = self._node.settings.controller in _SWITCHABLE
        return {"desire": self._slider is not None, "switch": can_switch}

    def take(self, text: str) -> None:
        """Check a message from the page, and queue its command."""
        self._commands.append(parse_command(text, len(self._node.settings.joint_names)))

    def update(self, now: float) -> None:
        """Carry out the commands that wait, and repeat the desired torque while it is held."""
        for _ in range(len(self._commands)):
            self._execute(self._commands.popleft(), now)
        if self._slider and now < self._desired_until:
            self._slider.publish(self._desired)
        if now >= self._enable_at:
            self._enable_at = math.inf
            self._call(self._enable, SetBool.Request(data=True))

    def _execute(self, command: UserCommand, now: float) -> None:
        action = command.action
        if action in ("release", "reset"):
            self._desired_until = -math.inf
        if action == "push":
            self._pushes.publish(Float64MultiArray(data=self._joint_torques(command)))
        elif action == "desire":
            torques = self._joint_torques(command)
            self._desired = Float64MultiArray(data=[torques[j] for j in self._node.settings.driven])
            self._desired_until = now + _DESIRED_TIMEOUT
        elif action == "reset":  # Disabled meanwhile, the controller forgets the past without a fault.
            self._call(self._enable, SetBool.Request(data=False), self._on_disabled)
        elif action in _SWITCHABLE:
            parameter = Parameter("controller", value=action).to_parameter_msg()
            self._call(self._set, SetParameters.Request(parameters=[parameter]), self._on_switched)

    def _joint_torques(self, command: UserCommand) -> list[float]:
        """Return a torque for every joint, in the driver's coordinates."""
        settings = self._node.settings
        index = input_indices(settings)[command.joint]
        joint = settings.driven[index]
        torques = [0.0] * len(settings.joint_names)
        limit = settings.per_input(settings.torque_limit)[index]
        torques[joint] = settings.per_joint(settings.angle_sign)[joint] * command.share * limit
        return torques

    def _call(self, client: Any, request: Any, then: Callable[[Future], None] = lambda _: None) -> bool:
        if not client.service_is_ready():
            self._node.notify(f"{client.srv_name} is not there yet: try again")
            return False
        client.call_async(request).add_done_callback(then)
        return True

    def _on_disabled(self, _: Any) -> None:
        if not self._call(self._reset, Trigger.Request(), self._enable_soon):
            self._enable_soon(None)

    def _enable_soon(self, _: Any) -> None:
        self._enable_at = time.monotonic() + _RESET_SETTLING

    def _on_switched(self, future: Future) -> None:
        (result,) = future.result().results
        if not result.successful:
            self._node.notify(f"The controller refused the change: {result.reason}")
