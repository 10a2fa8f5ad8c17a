"""A run's nodes as child processes, without the launch system."""

from __future__ import annotations

import contextlib
import csv
import os
import signal
import subprocess
import sys
import time
import warnings
from importlib.util import find_spec

from tqdm import tqdm

from ...core.errors import CcfError, CcfWarning, InputError
from ...nodes.middleware.discovery import FAST_DDS, confine_to_host
from ...nodes.middleware.transport import loaded_middleware, without_shared_memory
from ..settings.arguments import RunSettings
from ..settings.scenario import module_environment
from . import graph, parent_death
from .preparation import Run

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
    environment = _node_environment(run)
    signals: list[int] = []
    before = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in _STOP_SIGNALS
    }
    children: dict[graph.NodeSpec, subprocess.Popen] = {}
    try:
        for spec in graph.node_specs(run.settings):
            children[spec] = _start(run, spec.kind, environment)
        failure = _wait(run, children, signals)
    finally:
        _stop([child for spec, child in children.items() if spec.kind == "controller"])
        _stop(list(children.values()))
        for number, handler in before.items():
            signal.signal(number, handler)
    if failure:
        raise NodeFailure(failure)


def _node_environment(run: Run) -> dict[str, str]:
    environment = {**os.environ, **module_environment(run.settings)}
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # A node's line takes the place of the progress line.
    environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", erase + "[{name}] {message}")
    if run.plant is not None:  # A demo must never reach a robot on the network.
        environment["RMW_IMPLEMENTATION"] = environment.get("RMW_IMPLEMENTATION") or loaded_middleware()
        if replaced := confine_to_host(environment):
            text = f"{replaced} cannot be kept on this host, so the simulation runs on Fast DDS"
            warnings.warn(
                f"{text}: tools see it with RMW_IMPLEMENTATION={FAST_DDS}", CcfWarning, stacklevel=1
            )
    return environment | without_shared_memory(environment)


def _start(run: Run, kind: str, environment: dict[str, str]) -> subprocess.Popen:
    module = ["sim_pendulum"] if kind == "simulator" else ["ccf_controller.nodes", kind]
    command = [sys.executable, "-m", *module, "--ros-args", "--params-file", str(run.parameter_file)]
    for ours, theirs in (("__ns", graph.namespace(run.settings)), *graph.remappings(run.settings)):
        command += ["-r", f"{ours}:={theirs}"]
    # A session of its own keeps Ctrl-C from the nodes, so that they can be stopped in order.
    return subprocess.Popen([*parent_death.prefix(), *command], env=environment, start_new_session=True)


def _wait(run: Run, children: dict[graph.NodeSpec, subprocess.Popen], signals: list[int]) -> str:
    """Return why the run failed, or an empty string."""
    running = dict(children)
    with contextlib.closing(_Progress(run.settings)) as progress:
        while not signals:
            for spec, child in list(running.items()):
                if (code := child.poll()) is None:
                    continue
                if spec.kind == "controller" and code == 0:
                    return ""
                how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
                if spec.required:
                    return f"the {spec.kind} {how}"
                tqdm.write(f"warning: the {spec.kind} {how}; control goes on without it", file=sys.stderr)
                del running[spec]
            progress.update()
            time.sleep(0.05)
    return ""


class _Progress:
    """The newest cycle, on stderr: one line that changes in a terminal, and a line now and then in a log."""

    def __init__(self, settings: RunSettings) -> None:
        duration, self._due, self._shown = settings.duration, 0.0, 0.0
        self._trajectory, self._duration = settings.trajectory, duration
        self._words = "positions {}, command {}" if settings.carries_pole else "angle {} rad, torque {} N·m"
        layout = "{desc} |{bar}|" if duration else "{desc}; Ctrl-C ends the run"
        self._bar = tqdm(desc="starting", total=duration, bar_format=layout, leave=False, disable=None)
        self._log_period = min(max(duration / 5, 2.0), 60.0) if duration else 60.0

    def update(self) -> None:
        now = time.monotonic()
        if now < self._due or not (row := _newest_row(self._trajectory)):
            return
        t, torques = float(row["t"]), [name for name in row if name.startswith("torque")]
        angles = [name for name in row if name.startswith("theta") and "dot" not in name]
        theta, torque = (" ".join(f"{float(row[n]):+.2f}" for n in names) for names in (angles, torques))
        # Without states there are no cycles, and the last one's status is no longer true.
        status = row["status"] if t != self._shown or not t else "no new cycle"
        text = f"{t:.1f} of {self._duration:g} s" if self._duration else f"{t:.1f} s"
        text += f": {status}, {self._words.format(theta, torque)}"
        self._shown, self._due = t, now + (self._log_period if self._bar.disable else 0.3)
        if self._bar.disable:
            print(text, file=sys.stderr, flush=True)
        else:
            self._bar.n = min(t, self._duration)
            self._bar.set_description_str(text)

    def close(self) -> None:
        self._bar.close()


def _newest_row(trajectory: str) -> dict[str, str]:
    """Return the last whole row of a file that is being written; nothing if there is none."""
    try:
        with open(trajectory, "rb") as file:
            header = file.readline()
            file.seek(max(os.path.getsize(trajectory) - 8192, len(header) - 1, 0))
            lines = [header, *file.read().split(b"\n")[1:-1][-1:]]
    except OSError:
        return {}
    rows = [next(csv.reader([line.decode("utf-8", "replace")]), []) for line in lines]
    return dict(zip(*rows)) if len(rows) == 2 and len(rows[0]) == len(rows[1]) else {}


def _stop(children: list[subprocess.Popen]) -> None:
    for child in children:
        child.terminate()  # SIGINT would give a traceback while the interpreter is still starting.
    for child in children:
        try:
            child.wait(_GRACE)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
