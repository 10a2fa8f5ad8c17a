"""Which nodes a run consists of, for ``ccf run`` and the launch files alike."""

from __future__ import annotations

import os
from dataclasses import dataclass

from ..nodes import topics
from .preparation import Run
from .scenario import module_folders

SIMULATION_NAMESPACE = "/pendulum_sim"


@dataclass(frozen=True)
class Member:
    """A node: its executable is ``<kind>_node``. The run ends when an ``essential`` one does."""

    kind: str
    essential: bool


def members(run: Run) -> list[Member]:
    """Return the nodes of the run. The controller is last, so that the others see its first cycle."""
    recorder = [Member("recorder", False)] if run.settings.record else []
    partner = Member("watchdog" if run.plant is None else "simulator", True)
    return [*recorder, Member("logger", False), partner, Member("controller", True)]


def namespace(run: Run) -> str:
    """Return the absolute namespace of the nodes."""
    return "/" + run.settings.namespace.strip("/") if run.plant is None else SIMULATION_NAMESPACE


def remappings(run: Run) -> list[tuple[str, str]]:
    """Return the topics that have other names in this run."""
    pairs = (topics.STATES, run.settings.state_topic), (topics.COMMANDS, run.settings.command_topic)
    return [(ours, theirs) for ours, theirs in pairs if ours != theirs]


def recorded_topics(run: Run) -> list[str]:
    """Return the absolute names of state, commands and diagnostics."""
    names = run.settings.state_topic, run.settings.command_topic, topics.DIAGNOSTICS
    return [name if name.startswith("/") else f"{namespace(run).rstrip('/')}/{name}" for name in names]


def module_environment(run: Run) -> dict[str, str]:
    """Return the variables under which the nodes find the user's modules."""
    folders = module_folders(run.settings)
    return (
        {"PYTHONPATH": os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), *folders]))}
        if folders
        else {}
    )
