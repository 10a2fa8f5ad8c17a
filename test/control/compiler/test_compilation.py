"""The cache holds only the code of its hash, and a process that defers compiling never waits for it.

Most cases need their own process. Those that compile use a copy of the package with one tiny kernel.
"""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time

import psutil
import pytest
from support import pendulum

from ccf_controller.control.compiler import is_available

pytestmark = pytest.mark.slow

PRELUDE = """
import json, sys, warnings
import numpy as np
from ccf_controller.control.compiler import compilation, compiled_for

def say(*values):
    print(json.dumps(values), flush=True)

def is_compiled():
    from ccf_controller.control.socp.robust import evidence_of
    from support.pendulum import TORQUE, controller
    robust = controller()
    decision = robust.solve([0.8, 0.1], [0])
    assert decision.status == "certified"
    assert abs(decision.input[0] - TORQUE) < 1e-4
    return evidence_of(robust).is_compiled

def adder():
    from ccf_controller.control.socp.kernel import total
    return compiled_for(total.add, total.Total(np.zeros(1)))

def described(result):
    return [result, "compiled" if type(result) is float else "plain"]

warnings.simplefilter("always")
"""
FACTOR = """
from ...compiler import inner

@inner
def scaled(value: float) -> float:
    return 2 * value
"""
TOTAL = """
from typing import NamedTuple
from ...compiler import entry
from ...compiler.records import Floats
from .factor import scaled

class Total(NamedTuple):
    sum: Floats

@entry
def add(total: Total, value: float) -> float:
    total.sum[0] += scaled(value)
    return total.sum[0]
"""
ADD_ONE = "say(*described(adder()(1.0)))"
DEFERRED = """
    compilation.defer()
    add = adder()
    say(compilation.is_cached(), described(add(1.0)), compilation.load(), described(add(1.0)))
"""
COMPILING = "Compiling the solver"


def start(script, first=(), cwd=pendulum.ROOT / "test", **variables):
    paths = [*map(str, first), str(pendulum.ROOT / "test"), os.environ["PYTHONPATH"]]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), **{k: str(v) for k, v in variables.items()}}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    return subprocess.Popen(command, env=env, cwd=cwd, text=True, **pipes)


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0, errors
    assert "Traceback" not in errors
    return json.loads(output), errors


def run(script, first=(), **options):
    return finish(start(script, first, **options))


class TinyPackage:
    """Its one entry adds twice a number to a sum, through a function in another file."""

    def __init__(self, folder):
        self.root = folder / "copy"
        self.cache = folder / "cache"
        ignored = shutil.ignore_patterns("__pycache__", "kernel")
        shutil.copytree(pendulum.ROOT / "ccf_controller", self.root / "ccf_controller", ignore=ignored)
        self.factor = self.root / "ccf_controller/control/socp/kernel/factor.py"
        self.factor.parent.mkdir()
        self.factor.write_text(FACTOR)
        self.factor.with_name("total.py").write_text(TOTAL)

    def start(self, script, **options):
        options = {"NUMBA_CACHE_DIR": self.cache, "PYTHONDONTWRITEBYTECODE": 1, **options}
        return start(script, [self.root], **options)

    def run(self, script, **options):
        return finish(self.start(script, **options))

    def scale_by(self, expression):
        self.factor.write_text(FACTOR.replace("2 * value", expression))


@pytest.fixture
def tiny(tmp_path):
    return TinyPackage(tmp_path)


def test_an_entry_runs_before_and_after_loading_and_an_edit_of_what_it_calls_compiles_it_anew(tiny):
    assert tiny.run(DEFERRED) == ([False, [2, "plain"], "", [4, "compiled"]], "")
    assert tiny.run(DEFERRED) == ([True, [2, "plain"], "", [4, "compiled"]], "")
    tiny.scale_by("3 * value")
    assert tiny.run(DEFERRED) == ([False, [3, "plain"], "", [6, "compiled"]], "")


def test_source_that_changes_under_a_running_process_never_reaches_its_cache(tiny):
    script = f"""
        from pathlib import Path
        from ccf_controller.control.socp.kernel import total
        compilation.is_cached()
        source = Path({str(tiny.factor)!r})
        source.write_text(source.read_text().replace("2 * value", "-5 * value"))
        {ADD_ONE}
    """
    assert tiny.run(script)[0] == [2, "compiled"]
    assert tiny.run(ADD_ONE)[0] == [-5, "compiled"]
    tiny.scale_by("2 * value")
    assert tiny.run(ADD_ONE) == ([2, "compiled"], "")


def test_a_kernel_that_changed_before_its_import_is_refused(tiny):
    script = f"""
        from ccf_controller import CcfError
        with open({str(tiny.factor)!r}, "a") as file:
            file.write("LIMIT = 3")
        try:
            adder()
        except CcfError as error:
            say(str(error))
    """
    (message,), _ = tiny.run(script)
    assert "factor.py has changed" in message


def test_a_worker_imports_nothing_from_the_working_folder(tiny, tmp_path):
    """The parent has these modules before they appear, as a notebook does."""
    folder = tmp_path / "work"
    folder.mkdir()
    script = f"""
        compilation.is_cached()
        sys.path.insert(0, {str(folder)!r})
        for name in ("signal", "sitecustomize", "numba", "hashlib"):
            with open(name + ".py", "w") as file:
                file.write("open({str(tmp_path / "ran")!r}, 'w')")
        import os
        os.environ["PYTHONPATH"] = os.pathsep.join([".", {str(folder)!r}])
        {ADD_ONE}
    """
    assert tiny.run(script, cwd=folder)[0] == [2, "compiled"]
    assert not (tmp_path / "ran").exists()


def test_what_is_missing_or_damaged_is_compiled_again_and_that_is_said_in_one_line(tiny):
    assert tiny.run(ADD_ONE) == ([2, "compiled"], f"{COMPILING}, once: 0% 50% 100%\n")
    (stored,) = tiny.cache.rglob("total.add-*.nbc")
    code = bytearray(stored.read_bytes())
    code[1000:1100] = bytes(range(100))
    stored.write_bytes(code)
    (copied,) = tiny.cache.rglob("factor.py")
    copied.write_text(FACTOR.replace("2 * value", "7 * value"))
    assert tiny.run(ADD_ONE) == ([2, "compiled"], f"{COMPILING}, once: 0% 100%\n")
    assert tiny.run(ADD_ONE) == ([2, "compiled"], "")


def test_a_cache_that_is_emptied_under_a_running_process_is_filled_again(tiny):
    script = f"""
        import shutil
        compilation.is_cached()
        shutil.rmtree({str(tiny.cache)!r})
        {ADD_ONE}
    """
    assert tiny.run(script)[0] == [2, "compiled"]


def test_only_the_workers_compile(tiny):
    script = """
        from numba.core import event
        with event.install_recorder("numba:compile") as recorder:
            result = adder()(1.0)
        say(described(result), len(recorder.buffer))
    """
    assert tiny.run(script)[0] == [[2, "compiled"], 0]


def test_a_cache_that_cannot_be_written_is_done_without(tiny, tmp_path):
    (tmp_path / "file").touch()
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    answer, errors = tiny.run(ADD_ONE, NUMBA_CACHE_DIR=tmp_path / "file", TMPDIR=scratch)
    assert answer == [2, "compiled"]
    assert "no cache folder is writable" in errors
    assert not list(scratch.iterdir())


def test_the_users_own_numba_keeps_its_settings_and_its_cache(tiny, tmp_path):
    (tiny.root / "own.py").write_text("import numba\n@numba.njit(cache=True)\ndef half(x): return x / 2")
    script = """
        import os, numba
        def settings():
            return dict(os.environ), numba.config.CACHE_DIR, int(numba.config.OPT)
        before = settings()
        result = adder()(1.0)
        import own
        say(described(result), own.half(3.0), settings() == before)
    """
    answer, _ = tiny.run(script, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=tmp_path / "home")
    assert answer == [[2, "compiled"], 1.5, True]
    assert list((tiny.root / "__pycache__").glob("own.half-*.nbc"))
    assert list((tmp_path / "home" / "ccf_controller").rglob("total.add-*.nbc"))


def test_an_old_coverage_does_not_stop_numba(tiny):
    (tiny.root / "coverage").mkdir()
    (tiny.root / "coverage/__init__.py").write_text("from . import types\n__version__ = '7.4.4'\n")
    (tiny.root / "coverage/types.py").write_text("class TTracer: ...\n")
    script = "result = adder()(1.0); import coverage; say(described(result), coverage.__version__)"
    assert tiny.run(script)[0] == [[2, "compiled"], "7.4.4"]


def test_a_kernel_that_does_not_compile_stays_plain_python(tiny):
    tiny.scale_by("2 * float(__import__('math').fsum([value]))")
    (_, _, failure, later), errors = tiny.run(DEFERRED)
    assert failure.startswith("the kernel cannot be compiled (TypingError")
    assert later == [4, "plain"]
    assert not errors


def test_with_a_broken_numba_ecos_runs_and_that_is_said_once(tmp_path):
    (tmp_path / "numba.py").write_text("raise OSError('out of order')")
    (*compiled, failure), errors = run("say(is_compiled(), is_compiled(), compilation.load())", [tmp_path])
    assert compiled == [False, False]
    assert "OSError: out of order" in failure
    assert errors.count(f"CcfWarning: {failure}") == 1
    assert COMPILING not in errors


def test_load_returns_the_cause_and_does_not_warn():
    script = "compilation.defer(); say(compilation.load(), is_compiled())"
    assert run(script, NUMBA_DISABLE_JIT=1) == (["NUMBA_DISABLE_JIT is set", False], "")


def test_a_deferred_process_starts_without_numba_and_changes_over():
    assert is_available()
    script = """
        compilation.defer()
        say(is_compiled(), "numba" in sys.modules, compilation.load(), is_compiled())
    """
    assert run(script) == ([False, False, "", True], "")


@pytest.mark.parametrize(
    ("settings", "needless"),
    [
        ("dataset=grid", {"hold.nearest", "hold.settle", "smoothing.ask"}),
        (f"config='{pendulum.ROOT}/test/released/lab_1/rig.yaml'", {"round.run_round", "problem.prepare"}),
    ],
    ids=["sampled", "continuous"],
)
def test_a_run_loads_all_that_it_needs_at_once_and_no_more(settings, needless, grid_store):
    script = f"""
        import ccf_controller as ccf
        grid, calls, load = "{grid_store}", [], compilation._load
        compilation._load = lambda *given: calls.append(given) or load(*given)
        loop = ccf.ControlLoop({settings})
        for k in range(40):
            loop.step(k / 100, 0.01, 0.0)
        say(len(calls), list(compilation.state.compiled))
    """
    (calls, loaded), _ = run(script)
    assert calls == 1
    assert needless.isdisjoint(loaded)


def wait_for(condition):
    for _ in range(12000):
        if result := condition():
            return result
        time.sleep(0.02)
    pytest.fail("it never happened")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_of_two_processes_only_one_compiles(tiny):
    results = [finish(process) for process in [tiny.start(ADD_ONE) for _ in range(2)]]
    assert [answer for answer, _ in results] == [[2, "compiled"]] * 2
    assert sum(COMPILING in errors for _, errors in results) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's priorities")
def test_workers_in_the_background_have_the_lowest_priority_and_end_with_their_parent(tiny):
    with tiny.start("compilation.load(in_background=True)") as parent:
        try:
            workers = wait_for(psutil.Process(parent.pid).children)
            wait_for(lambda: workers[0].nice() == 19)
        finally:
            parent.kill()
    wait_for(lambda: all(map(has_ended, workers)))
