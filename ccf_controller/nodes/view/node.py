"""The view node: states and diagnostics in, a live page out."""

from __future__ import annotations

import json
import math
import re
import time
import warnings
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.msg import ParameterDescriptor, ParameterEvent
from rclpy.parameter import parameter_value_to_python
from sensor_msgs.msg import JointState

from ...control.task import Task
from ...core.declaration import declared
from ...core.errors import CcfError, InputError
from ...core.settings import ControllerSettings
from ...runtime.measurement import BadState, MeasuredState
from ..base import SettingsNode, parameter_value
from ..middleware import topics
from ..middleware.joint_states import JointPicker
from ..middleware.scheduling import lower_priority
from ..middleware.subscription import PollingSubscription
from .controls import Controls
from .feed import DecayBound, Feed
from .scene import recorded_states, scene, shown_per_joint

_TABLE = declared(ControllerSettings)
_PERIOD = 0.03  # s between looks at the topics.


class ViewNode(SettingsNode[ControllerSettings]):
    """Listens in batches and at a low priority. It has ``Controls`` only if ``driver`` is the simulator."""

    def __init__(self) -> None:
        super().__init__(topics.VIEW, ControllerSettings)
        if find_spec("aiohttp") is None:
            raise InputError('the page needs aiohttp, which is not installed: `pip install ".[view]"`')
        from .server import WebServer

        warnings.simplefilter("ignore")  # The controller node gives the same warnings.
        fixed = ParameterDescriptor(read_only=True, dynamic_typing=True)
        driver = self.declare_parameter("driver", "external", fixed).value
        port = self.declare_parameter("view_port", 0, fixed).value
        if type(port) is not int or not 0 <= port <= 65535:
            raise InputError(f"view_port must be a whole number from 0 to 65535, got {port!r}")
        settings, self.spin_timeout = self.settings, 0.0
        self._feed, self._picker = Feed(), JointPicker(settings)
        self._measured = MeasuredState(len(self._picker.names), _PERIOD, settings.wrapped)
        self._controls = Controls(self, self._notify) if driver == "simulator" else None
        self._recorded, self._shown_at, self._last_stamp = recorded_states(settings), -math.inf, -math.inf
        self._describe(settings)
        lower_priority()  # Before the server's thread starts.
        self._server = WebServer(port, self._feed, self._controls.take if self._controls else None)
        self._states = PollingSubscription(self, JointState, topics.STATES, 200)
        self._reports = PollingSubscription(self, DiagnosticArray, topics.DIAGNOSTICS, 100)
        self.create_subscription(ParameterEvent, "/parameter_events", self._on_parameters, 1000)
        self._busy = False
        self.get_logger().info(f"the live page is at {self._server.address}")

    def _notify(self, text: str) -> None:
        self._feed.put("refusal", {"text": text, "at": time.time()})

    def _describe(self, settings: ControllerSettings) -> None:
        continuous = settings.guarantee == "continuous" and settings.controller == "robust"
        task = Task.from_settings(settings, not continuous)
        if settings.dataset != self.settings.dataset:
            self._recorded = recorded_states(settings)
        self.settings = settings
        self._decay_bound = DecayBound([task.certificates[k].comparison for k in task.hard])
        available = self._controls.available if self._controls else None
        self._feed.put("scene", {**scene(settings, task, self._recorded), "controls": available})

    def _on_parameters(self, event: Any) -> None:
        """Follow the controller's live settings."""
        self._busy = True
        if event.node != f"{self.get_namespace().rstrip('/')}/{topics.CONTROLLER}":
            return
        try:
            changes = {
                p.name: parameter_value(_TABLE[p.name], parameter_value_to_python(p.value))
                for p in event.changed_parameters
                if p.name in _TABLE
            }
            if changes:
                self._describe(replace(self.settings, **changes))
        except CcfError as error:
            self._notify(f"The page cannot show the controller's new settings: {error}")

    def update(self, now: float) -> bool:
        """Pass on what has come. Starting nodes announce hundreds of parameters, which must not queue up."""
        if not self._busy:
            time.sleep(_PERIOD)
        self._busy = False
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
        if not 0 < t - self._last_stamp < 0.3:
            self._measured.restart()
        self._last_stamp, picker = t, self._picker
        try:
            x = self._measured.state(t, picker.angles(message), picker.signed(message.velocity))
        except BadState:  # The controller reports it.
            return
        if x is not None and abs(t - self._shown_at) >= 0.019:
            self._shown_at = t
            self._feed.append("states", [t, *x.round(5).tolist()])

    def _on_report(self, status: Any) -> None:
        values = {pair.key: pair.value for pair in status.values}
        if status.name in (topics.WATCHDOG, topics.LOGGER):
            self._notify(f"{status.name}: {status.message}")
        if status.name != topics.CONTROLLER or "recent" not in values:
            return
        for t, word, desired, torque, certificates in json.loads(values["recent"]):
            value, bound = self._decay_bound.follow(t, word, certificates)
            desired, torque = (shown_per_joint(self.settings, inputs) for inputs in (desired, torque))
            cycle = {"status": word, "desired": desired, "torque": torque, "value": value, "bound": bound}
            self._feed.append("cycles", {"t": t, **cycle})
        found = re.search("the measurements contradict the bounds .*", status.message)
        report = {"status": values["status"], "message": status.message, "refutation": found and found[0]}
        self._feed.put("report", report)

    def finish(self) -> None:
        """Close the page's connections."""
        self._server.close()
