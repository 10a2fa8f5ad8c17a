"""Which nodes a run consists of, and where, for ``ccf run`` and the launch files alike."""

from __future__ import annotations

from dataclasses import dataclass

from ...nodes.middleware import topics
from ..settings.arguments import RunSettings

SIMULATION_NAMESPACE = "/pendulum_sim"


@dataclass(frozen=True)
class NodeSpec:
    """A node: its executable is ``<kind>_node``. The run ends when a ``required`` one does."""

    kind: str
    required: bool


def node_specs(settings: RunSettings) -> list[NodeSpec]:
    """Return the nodes of the run. The controller is last, so that the others see its first cycle."""
    recorder = [NodeSpec("recorder", False)] if settings.record else []
    partner = NodeSpec("watchdog" if settings.driver == "external" else "simulator", True)
    view = [NodeSpec("view", False)] if settings.view else []
    return [*recorder, *view, NodeSpec("logger", False), partner, NodeSpec("controller", True)]


def namespace(settings: RunSettings, pushed: str = "/") -> str:
    """Return the absolute namespace of the nodes, below the one that a parent launch file has ``pushed``."""
    base, own = pushed.rstrip("/"), settings.namespace.strip("/")
    if settings.driver != "external":
        return base + SIMULATION_NAMESPACE
    if not own:
        return base or "/"
    return f"/{own}" if settings.namespace.startswith("/") else f"{base}/{own}"


def remappings(settings: RunSettings) -> list[tuple[str, str]]:
    """Return the topics that have other names in this run."""
    pairs = (topics.STATES, settings.state_topic), (topics.COMMANDS, settings.command_topic)
    return [(ours, theirs) for ours, theirs in pairs if ours != theirs]


def recorded_topics(settings: RunSettings, where: str) -> list[str]:
    """Return the absolute names of state, commands and diagnostics, for nodes in the namespace ``where``."""
    names = settings.state_topic, settings.command_topic, topics.DIAGNOSTICS
    return [name if name.startswith("/") else f"{where.rstrip('/')}/{name}" for name in names]
