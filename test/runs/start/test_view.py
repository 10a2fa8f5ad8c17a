"""The checks before a run with the live page."""

import sys

import pytest

from ccf_controller.core.errors import InputError
from ccf_controller.nodes.view.protocol import listening_socket
from ccf_controller.runs.start.preparation import prepare

pytest.importorskip("aiohttp", reason="the extra view is not installed")


def test_what_cannot_be_served_is_refused_before_the_run(tmp_path, monkeypatch):
    given = {"view": True, "out": str(tmp_path / "run")}
    with pytest.raises(InputError, match="use `ccf run`"):
        prepare("stability", given, offline=True)
    with listening_socket(0) as taken, pytest.raises(InputError, match=r"is in use.*view_port"):
        prepare("stability", {**given, "view_port": taken.getsockname()[1]})
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(InputError, match=r"aiohttp.*\[view\]"):
        prepare("stability", given)
    assert not (tmp_path / "run").exists()
