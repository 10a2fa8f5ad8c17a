"""A run's nodes as child processes, without the launch system."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

from tqdm import tqdm

from ..core.errors import CcfError, InputError
from ..nodes.transport import without_shared_memory
from . import graph, tether
from .preparation import Run
from .scenario import module_environment

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_GRACE = 10.0  # s that a node has to end before it is killed.


class NodeFailure(CcfError):
    """A node that the run needs has died."""


def require_ros() -> None:
    """Refuse to go on without rclpy."""
    if find_spec("rclpy") is None:
        raise InputError(
            "rclpy is not installed: source your ROS 2 installation, or without one install the extra "
            '`pip install ".[ros]"`; `ccf simulate` needs neither'
        )


def run_nodes(run: Run) -> None:
    """Start the nodes, wait for the end or a signal, and stop them all: the controller first."""
    signals: list[int] = []
    before = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in _STOP_SIGNALS
    }
    children: dict[graph.Member, subprocess.Popen] = {}
    try:
        for member in graph.members(run.settings):
            children[member] = _start(run, member.kind)
        failure = _wait(run, children, signals)
    finally:
        _stop([child for member, child in children.items() if member.kind == "controller"])
        _stop(list(children.values()))
        for number, handler in before.items():
            signal.signal(number, handler)
    if failure:
        raise NodeFailure(failure)


def _start(run: Run, kind: str) -> subprocess.Popen:
    environment = {**os.environ, **module_environment(run.settings)}
    environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    if run.plant is not None:  # A demo must never reach a robot on the network.
        environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if environment.get("ROS_DISTRO") == "humble":
            environment["ROS_LOCALHOST_ONLY"] = "1"
        for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
            environment.pop(name, None)
    environment.update(without_shared_memory(environment))
    module = ["sim_pendulum"] if kind == "simulator" else ["ccf_controller.nodes", kind]
    command = [sys.executable, "-m", *module, "--ros-args", "--params-file", str(run.parameter_file)]
    for ours, theirs in (("__ns", graph.namespace(run.settings)), *graph.remappings(run.settings)):
        command += ["-r", f"{ours}:={theirs}"]
    # A session of its own keeps Ctrl-C from the nodes, so that they can be stopped in order.
    return subprocess.Popen([*tether.prefix(), *command], env=environment, start_new_session=True)


def _wait(run: Run, children: dict[graph.Member, subprocess.Popen], signals: list[int]) -> str:
    """Return why the run failed, or an empty string."""
    running, duration, trajectory = dict(children), run.settings.duration, run.settings.trajectory
    layout, begin = "{l_bar}{bar}| {n:.0f}/{total:.0f} s", None
    with tqdm(total=duration, bar_format=layout, leave=False, disable=None if duration else True) as bar:
        while not signals:
            for member, child in list(running.items()):
                if (code := child.poll()) is None:
                    continue
                if member.kind == "controller" and code == 0:
                    return ""
                how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
                if member.essential:
                    return f"the {member.kind} {how}"
                bar.write(f"warning: the {member.kind} {how}; control goes on without it", file=sys.stderr)
                del running[member]
            if os.path.exists(trajectory):
                begin = begin or time.monotonic()
                bar.update(min(time.monotonic() - begin, duration) - bar.n)
            time.sleep(0.05)
    return ""


def _stop(children: list[subprocess.Popen]) -> None:
    for child in children:
        child.terminate()  # SIGINT would give a traceback while the interpreter is still starting.
    for child in children:
        try:
            child.wait(_GRACE)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
