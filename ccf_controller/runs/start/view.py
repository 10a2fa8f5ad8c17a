"""What a run with ``view`` needs before it starts."""

from __future__ import annotations

from dataclasses import replace
from importlib.util import find_spec

from ...core.errors import InputError
from ...nodes.middleware import topics
from ...nodes.view.port import listening_socket
from ..settings.arguments import RunSettings

_SLIDER_TIMEOUT = 0.3  # s. The page's process has a low priority, and may repeat the slider's torque late.


def with_view(settings: RunSettings, offline: bool) -> RunSettings:
    """Refuse a page that could not be served. Return the settings with what follows from having one."""
    if not settings.view:
        return settings
    if offline:
        raise InputError("view shows a run in real time, from its ROS topics: use `ccf run`")
    if find_spec("aiohttp") is None:
        raise InputError('view needs aiohttp, which is not installed: `pip install ".[view]"` or `make deps`')
    listening_socket(settings.view_port).close()
    if settings.driver == "external":
        return settings
    settings = replace(settings, audience=settings.audience + 1)
    if settings.desired_topic:
        return settings
    timeout = max(settings.desired_timeout, _SLIDER_TIMEOUT)
    return replace(settings, desired_topic=topics.DESIRED, desired_timeout=timeout)
