"""A run's nodes as child processes, without the launch system."""

from __future__ import annotations

import contextlib
import csv
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from importlib.util import find_spec

from tqdm import tqdm

from ...core.errors import CcfError, CcfWarning, InputError
from ...nodes.middleware.discovery import FAST_DDS, confine_to_host, loaded_middleware, without_shared_memory
from ...rigs import kind_of
from ..settings.arguments import REQUIRED_NODES, RunSettings
from ..settings.scenario import module_environment
from . import parent_death
from .preparation import Run

_GRACE = 10.0  # s that a node has to end before it is killed.
_TAIL = 8192  # Bytes at the end of trajectory.csv that surely hold a whole row.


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
    environment = _node_environment(run.settings)
    signals: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: signals.append(received))
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    children = {}
    try:
        for kind in run.settings.node_kinds:
            children[kind] = _start(run, kind, environment)
        _show_progress(run.settings, lambda: not signals and _goes_on(children))
    finally:
        if "controller" in children:
            _stop([children.pop("controller")])
        _stop(children.values())
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextlib.contextmanager
def preloading_summary(trajectory: str) -> Iterator[None]:
    """Import the summary's plotting code during a run, so that neither its start nor its end waits for that.

    The import begins once the controller is ready, which shows in its having made the file ``trajectory``.
    """
    over = threading.Event()

    def load() -> None:
        if sys.platform == "linux":  # Only there is a priority the thread's own.
            os.nice(10)
        while not os.path.exists(trajectory):
            if over.wait(0.1):
                return
        with contextlib.suppress(Exception):  # The import that counts will raise it again.
            import_module("..results.summary", __package__)

    thread = threading.Thread(target=load)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def _node_environment(settings: RunSettings) -> dict[str, str]:
    environment = os.environ | module_environment(settings)
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""  # A node's line takes the place of the progress line.
    environment.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", erase + "[{name}] {message}")
    if settings.is_simulated:  # A demo must never reach a robot on the network.
        environment["RMW_IMPLEMENTATION"] = environment.get("RMW_IMPLEMENTATION") or loaded_middleware()
        if replaced := confine_to_host(environment):
            warnings.warn(
                f"{replaced} cannot be kept on this host, so the simulation runs on Fast DDS: "
                f"tools see it with RMW_IMPLEMENTATION={FAST_DDS}",
                CcfWarning,
                stacklevel=1,
            )
    return environment | without_shared_memory(environment)


def _start(run: Run, kind: str, environment: dict[str, str]) -> subprocess.Popen:
    module = ["sim_pendulum"] if kind == "simulator" else ["ccf_controller.nodes", kind]
    command = [*parent_death.prefix(), sys.executable, "-m", *module]
    command += ["--ros-args", "--params-file", str(run.parameter_file)]
    command += ["-r", f"__ns:={run.settings.namespace_below()}"]
    for ours, theirs in run.settings.remappings:
        command += ["-r", f"{ours}:={theirs}"]
    # A session of its own keeps Ctrl-C from the nodes, so that they can be stopped in order.
    return subprocess.Popen(command, env=environment, start_new_session=True)


def _goes_on(children: dict[str, subprocess.Popen]) -> bool:
    """Return whether the run goes on. Forget a node that has ended, or raise if the run needs it."""
    for kind, child in list(children.items()):
        code = child.poll()
        if code is None:
            continue
        if kind == "controller" and code == 0:
            return False
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        if kind in REQUIRED_NODES:
            raise NodeFailure(f"the {kind} {how}")
        tqdm.write(f"warning: the {kind} {how}; control goes on without it", file=sys.stderr)
        del children[kind]
    return True


def _stop(children: Iterable[subprocess.Popen]) -> None:
    for child in children:
        child.terminate()  # SIGINT would give a traceback while the interpreter is still starting.
    for child in children:
        try:
            child.wait(_GRACE)
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()


def _show_progress(settings: RunSettings, goes_on: Callable[[], bool]) -> None:
    """Show the newest cycle while the run goes on: on one line in a terminal, or now and then in a log."""
    duration = settings.duration
    words = "positions {}, command {}"
    if kind_of(settings).appearance().command_unit:
        words = "angle {} rad, torque {} N·m"
    layout = "{desc} |{bar}|" if duration else "{desc}; Ctrl-C ends the run"
    log_period = min(max(duration / 5, 2.0), 60.0) if duration else 60.0
    due = shown = 0.0
    with tqdm(desc="starting", total=duration, bar_format=layout, leave=False, disable=None) as bar:
        while goes_on():
            if time.monotonic() >= due and (row := _newest_row(settings.trajectory)):
                due = time.monotonic() + (log_period if bar.disable else 0.3)
                t = float(row["t"])
                # Without states there are no cycles, and the last one's status is no longer true.
                status = "no new cycle" if 0 < t == shown else row["status"]
                shown = t
                elapsed = f"{t:.1f} of {duration:g}" if duration else f"{t:.1f}"
                text = f"{elapsed} s: {status}, {words.format(_values(row, 'theta'), _values(row, 'torque'))}"
                if bar.disable:
                    print(text, file=sys.stderr, flush=True)
                else:
                    bar.n = min(t, duration)
                    bar.set_description_str(text)
            time.sleep(0.05)


def _values(row: dict[str, str], base: str) -> str:
    """Return the columns of one quantity, for all joints."""
    return " ".join(f"{float(row[name]):+.2f}" for name in row if name.rstrip("_0123456789") == base)


def _newest_row(trajectory: str) -> dict[str, str]:
    """Return the last whole row of a file that is being written; nothing if there is none."""
    try:
        with open(trajectory, "rb") as file:
            header = file.readline()
            file.seek(max(os.path.getsize(trajectory) - _TAIL, 0))
            # The first piece is the header or part of a row, and the last may be unfinished.
            last_line = file.read().split(b"\n")[1:-1][-1]
    except (OSError, IndexError):
        return {}
    names, values = (next(csv.reader([line.decode(errors="replace")]), []) for line in (header, last_line))
    return dict(zip(names, values)) if len(names) == len(values) else {}
