"""Processes end with the one that started them."""

import signal
import subprocess
import sys

import psutil
import pytest

from ccf_controller.runs.start import parent_death

PARENT = """
import subprocess, sys
from ccf_controller.runs.start import parent_death
subprocess.run([*parent_death.prefix(), "sh", "-c", sys.argv[1]])
"""


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_ends_with_its_parent(number):
    script = "trap 'echo ended; exit' TERM; echo ready; for i in $(seq 600); do sleep 0.1; done"
    with subprocess.Popen(
        [sys.executable, "-c", PARENT, script], stdout=subprocess.PIPE, text=True
    ) as parent:
        assert parent.stdout.readline() == "ready\n"
        parent.send_signal(number)
        assert parent.stdout.read() == "ended\n"


def test_nothing_starts_once_the_parent_has_ended():
    *script, _ = parent_death.prefix()
    result = subprocess.run([*script, str(psutil.Process().ppid()), "echo", "hello"], capture_output=True)
    assert result.returncode == 1
    assert not result.stdout
