"""numba is optional, and a process that defers it never waits for it. Most cases need their own process."""

import json
import os
import shutil
import subprocess
import sys
import textwrap
import time
import weakref

import numpy as np
import psutil
import pytest
from support import pendulum
from support.systems import RandomSystem

from ccf_controller.control.compiler import cache, compilation, compiled_for, is_available, loader, marks
from ccf_controller.control.socp.kernel.problem import new_problem, prepare
from ccf_controller.control.socp.robust import evidence_of

PRELUDE = """
import json, sys, warnings
from ccf_controller.control.compiler import compilation, loader
from ccf_controller.control.socp.robust import evidence_of
from support.pendulum import TORQUE, controller

def is_compiled():
    robust = controller()
    decision = robust.solve([0.8, 0.1], [0])
    assert decision.status == "certified" and abs(decision.input[0] - TORQUE) < 1e-4
    return evidence_of(robust).is_compiled

def say(*values):
    print(json.dumps(values), flush=True)

warnings.simplefilter("always")
"""
COMPILING = "Compiling the solver"


def start(script, first=(), **variables):
    paths = [*map(str, first), str(pendulum.ROOT / "test"), os.environ["PYTHONPATH"]]
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(paths), **{k: str(v) for k, v in variables.items()}}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    return subprocess.Popen(command, env=env, cwd=pendulum.ROOT / "test", text=True, **pipes)


def finish(process):
    output, errors = process.communicate(timeout=600)
    assert process.returncode == 0 and "Traceback" not in errors, errors
    return json.loads(output), errors


def run(script, first=(), **variables):
    return finish(start(script, first, **variables))


@pytest.fixture
def warm(tmp_path):
    """A copy of the full cache, for NUMBA_CACHE_DIR."""
    assert is_available() and compilation.is_cached()
    folder = tmp_path / "cache" / cache.folders()[0].name
    folder.mkdir(parents=True)
    for entry in marks.entries():
        shutil.copy(next(p for f in cache.folders() if (p := cache.file_of(entry, f)).exists()), folder)
    return folder


@pytest.fixture
def small_kernel(tmp_path):
    """A copy of the package with one more kernel module. To be quick, it drops the entries of the others."""
    root = tmp_path / "copy"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(pendulum.ROOT / "ccf_controller", root / "ccf_controller", ignore=ignored)
    source = """
        from typing import NamedTuple
        import numpy as np
        from ...compiler import entry, example_of, inner, marks

        class Total(NamedTuple):
            sum: np.ndarray

        @inner
        def twice(value):
            return 2 * value

        marks.entries()
        marks._entries.clear()

        @entry
        def add(total, value) -> float:
            total.sum[0] += twice(value)
            return total.sum[0]

        @example_of(add)
        def example():
            return Total(np.zeros(1)), 0.0
    """
    module = root / "ccf_controller/control/socp/kernel/zz_sum.py"
    module.write_text(textwrap.dedent(source))
    return root, module


SUM = """
    import numpy as np
    from ccf_controller.control.compiler import compiled_for
    from ccf_controller.control.socp.kernel import zz_sum
    compilation.defer()
    add = compiled_for(zz_sum.add, zz_sum.Total(np.zeros(1)))
    cached, plain = compilation.is_cached(), add(1.0)
    failure, later = compilation.load(), add(1.0)
    say(cached, failure, plain, later, type(plain) is np.float64, type(later) is float)
"""


def test_a_deferred_process_starts_without_the_kernel_and_changes_over_without_numba(warm):
    script = """
        compilation.defer()
        before = compilation.is_cached(), is_compiled(), "llvmlite" in sys.modules
        say(before, compilation.load(), is_compiled(), "numba" in sys.modules)
    """
    assert run(script, NUMBA_CACHE_DIR=warm.parent) == ([[True, False, False], "", True, False], "")


def test_a_users_own_numba_works_beside_the_kernel(warm):
    script = """
        import numba
        twice = numba.njit("f8(f8)")(lambda x: 2 * x)
        compiled, thrice = is_compiled(), numba.njit("f8(f8)")(lambda x: 3 * x)
        say(compiled, twice(1.0), thrice(1.0), int(numba.config.OPT))
    """
    assert run(script, NUMBA_CACHE_DIR=warm.parent) == ([True, 2, 3, 3], "")


@pytest.mark.parametrize(
    ("settings", "needless"),
    [
        ("dataset=grid", {"hold.nearest", "hold._judge", "refit.settle", "smoothing.ask"}),
        (
            f"config='{pendulum.ROOT}/test/released/lab_1/rig.yaml'",
            {"round.run_round", "problem.prepare", "tree.build"},
        ),
    ],
    ids=["sampled", "continuous"],
)
def test_a_run_loads_all_that_it_needs_at_once_and_no_more(settings, needless, warm, grid_store):
    for name in (*needless, "region.judge_cells"):
        (warm / f"{name}.bin").unlink()
    script = f"""
        import ccf_controller as ccf
        calls, fetch, grid = [], loader.fetch, "{grid_store}"
        loader.fetch = lambda *given: calls.append(given) or fetch(*given)
        loop = ccf.ControlLoop({settings})
        say([loop.step(k / 100, 0.01, 0.0).status for k in range(40)][-1], len(calls))
    """
    (status, calls), errors = run(script, NUMBA_CACHE_DIR=warm.parent)
    assert status in ("certified", "refuted") and calls == 1 and not errors


def test_an_old_coverage_does_not_stop_numba(warm, tmp_path):
    (tmp_path / "coverage").mkdir()
    (tmp_path / "coverage/__init__.py").write_text("from . import types\n__version__ = '7.4.4'\n")
    (tmp_path / "coverage/types.py").write_text("class TTracer: ...\n")
    (warm / "problem.prepare.bin").unlink()
    for before in ("", "import coverage; "):
        script = before + "compiled = is_compiled(); import coverage; say(compiled, coverage.__version__)"
        assert run(script, [tmp_path], NUMBA_CACHE_DIR=warm.parent)[0] == [True, "7.4.4"]


@pytest.mark.parametrize("error", ["ImportError", "AttributeError", "OSError"])
def test_without_numba_ecos_runs_and_that_is_said_once(tmp_path, error):
    (tmp_path / "numba.py").write_text(f"raise {error}('out of order')")
    (*compiled, failure), errors = run("say(is_compiled(), is_compiled(), compilation.load())", [tmp_path])
    assert compiled == [False, False] and f"{error}: out of order" in failure
    assert errors.count("CcfWarning: ") == 1 and failure in errors and COMPILING not in errors


def test_load_returns_the_cause_and_does_not_warn():
    script = "compilation.defer(); say(compilation.load(), is_compiled())"
    (failure, compiled), errors = run(script, NUMBA_DISABLE_JIT=1)
    assert "NUMBA_DISABLE_JIT" in failure and not compiled and not errors


def test_a_constructor_compiles_what_is_missing_or_damaged_and_says_so_once(warm):
    stored = warm / "problem.prepare.bin"
    script = "say(compilation.is_cached(), is_compiled())"
    stored.unlink()
    answer, errors = run(script, NUMBA_CACHE_DIR=warm.parent)
    assert answer == [False, True] and errors.count(COMPILING) == len(errors.splitlines()) == 1
    assert errors.endswith(": 0% 100%\n")
    stored.write_bytes(stored.read_bytes()[:-100])
    answer, errors = run(script, NUMBA_CACHE_DIR=warm.parent)
    assert answer[1] and COMPILING in errors
    assert run(script, NUMBA_CACHE_DIR=warm.parent) == ([True, True], "")


def test_a_new_module_is_found_and_runs_before_and_after_loading(small_kernel, tmp_path):
    root, module = small_kernel
    assert run(SUM, [root], NUMBA_CACHE_DIR=tmp_path) == ([False, "", 2, 4, True, True], "")
    assert run(SUM, [root], NUMBA_CACHE_DIR=tmp_path) == ([True, "", 2, 4, True, True], "")
    module.write_text(module.read_text().replace("2 * value", "3 * value"))
    assert run(SUM, [root], NUMBA_CACHE_DIR=tmp_path) == ([False, "", 3, 6, True, True], "")


def test_a_cache_that_cannot_be_written_is_done_without(small_kernel, tmp_path):
    (tmp_path / "file").touch()
    (scratch := tmp_path / "scratch").mkdir()
    answer = run(SUM, [small_kernel[0]], NUMBA_CACHE_DIR=tmp_path / "file", TMPDIR=scratch)
    assert answer == ([False, "", 2, 4, True, True], "") and not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("body", "words"),
    [("2 * float(np.ma.sum(value))", "(TypingError"), ("(1.0, 2.0)[int(value)]", "may raise or allocate")],
)
def test_a_kernel_that_does_not_compile_stays_plain_python(body, words, small_kernel, tmp_path):
    root, module = small_kernel
    module.write_text(module.read_text().replace("2 * value", body))
    (_, failure, *sums, _, compiled), errors = run(SUM, [root], NUMBA_CACHE_DIR=tmp_path)
    assert "cannot be compiled" in failure and words in failure
    assert sums == [2, 4] and not compiled and not errors


def test_a_solver_that_does_not_compile_leaves_ecos(small_kernel, tmp_path):
    root, module = small_kernel
    module.unlink()
    largest = module.with_name("worst_case.py")
    largest.write_text(largest.read_text().replace("    if warm:", "    if np.ma.sum(warm):"))
    answer, errors = run("say(is_compiled(), is_compiled())", [root], NUMBA_CACHE_DIR=tmp_path)
    assert answer == [False, False] and errors.count("CcfWarning: the kernel cannot be compiled") == 1


def wait_for(condition):
    for _ in range(12000):
        if result := condition():
            return result
        time.sleep(0.05)
    pytest.fail("it never happened")


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc/locks")
def test_one_parent_compiles_at_low_priority_on_every_core_and_its_workers_die_with_it(warm):
    for name in ("problem.prepare", "estimation.track"):
        (warm / f"{name}.bin").unlink()
    script = "compilation.defer(); compilation.load(in_background=True)"
    parents = [start(script, NUMBA_CACHE_DIR=warm.parent) for _ in range(2)]

    def is_queueing():
        with open("/proc/locks") as locks:
            return any("->" in line and {str(p.pid) for p in parents} & set(line.split()) for line in locks)

    def workers():
        found = [child for parent in parents for child in psutil.Process(parent.pid).children()]
        return (
            len(found) == min(len(os.sched_getaffinity(0)), 2)
            and all(c.nice() == 19 for c in found)
            and found
        )

    try:
        wait_for(is_queueing)
        children = wait_for(workers)
        (busy,) = {child.ppid() for child in children}
        parents.sort(key=lambda parent: parent.pid == busy)  # The one that waits goes first.
    finally:
        for parent in parents:
            parent.kill()
            parent.communicate()
    wait_for(lambda: all(map(has_ended, children)))
    assert not (warm / "estimation.track.bin").exists()


def test_every_entry_has_an_example_and_other_types_are_refused():
    assert set(marks.entries()) == set(marks.examples)
    problem = new_problem(2, 1, 1, np.arange(1), np.arange(2))
    with pytest.raises(TypeError, match="problem.prepare is compiled for"):
        compiled_for(prepare, problem._replace(state=np.zeros(2, dtype=np.float32)))
    with pytest.raises(TypeError, match="state must be C-contiguous"):
        compiled_for(prepare, problem._replace(state=np.zeros(4)[::2]))


def test_a_bound_entry_keeps_its_arrays_alive():
    problem = new_problem(2, 1, 1, np.arange(1), np.arange(2))
    bound, state = compiled_for(prepare, problem), weakref.ref(problem.state)
    del problem
    assert bound() is True
    state()[0] = np.nan
    assert bound() is False


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(12))
def test_numpy_gives_the_kernels_answers(seed, monkeypatch):
    system = RandomSystem(seed, count=400, certificates=1 + seed % 2)
    compiled, queries = system.controller("auto"), [system.query() for _ in range(4)]
    queries.append((np.full(system.n, 0.1), np.full(system.m, 1e200)))
    expected = [compiled.solve(*query) for query in queries]
    monkeypatch.setattr(loader.state, "deferred", True)
    monkeypatch.setattr(loader.state, "compiled", {})
    plain = system.controller("auto")
    assert evidence_of(compiled).is_compiled and not evidence_of(plain).is_compiled
    for query, wanted in zip(queries, expected):
        decision = plain.solve(*query)
        assert decision.status == wanted.status
        if wanted.status == "certified":
            np.testing.assert_allclose(decision.input, wanted.input, atol=1e-3, rtol=1e-3)
            assert np.all(system.true_margins(query[0], decision.input) >= np.array(decision.margins) - 1e-9)
