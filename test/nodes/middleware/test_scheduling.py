import platform
import re
from pathlib import Path

import psutil
import pytest


def test_the_controllers_threads_have_short_time_slices_but_for_the_timers(driver, controller_node):
    def slice_of(thread):
        path = Path(f"/proc/{thread}/sched")
        found = path.exists() and re.search(r"se\.slice\s*:\s*(\d+)", path.read_text())
        return int(found[1]) if found else None

    version = tuple(map(int, re.findall(r"\d+", platform.release())[:2]))
    if version < (6, 12) or slice_of("self") is None:
        pytest.skip("this kernel has no time slices of a thread's own, or does not show them")
    controller = controller_node()
    controller.says("engaged")
    threads = {
        Path(f"/proc/{thread.id}/comm").read_text() + str(thread.id): slice_of(thread.id)
        for thread in psutil.Process(controller.popen.pid).threads()
    }
    assert len(threads) > 3
    assert min(threads.values()) < slice_of("self")
    assert all((length == slice_of("self")) == name.startswith("dds.ev") for name, length in threads.items())
