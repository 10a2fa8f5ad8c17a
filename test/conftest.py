import contextlib
import os

import pytest

from ccf_controller.nodes.middleware.discovery import confine_to_host

# Whatever starts a node stays on this host, in a domain of its own.
confine_to_host(os.environ)
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    os.environ["ROS_DOMAIN_ID"] = str(60 + (os.getppid() + int(worker.removeprefix("gw"))) % 40)
else:
    os.environ["ROS_DOMAIN_ID"] = str(60 + os.getpid() % 40)

ROOT = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [ROOT, os.environ.get("PYTHONPATH")]))

ALONE = (
    "test/nodes/test_logger_at_1_khz.py",
    "test/nodes/view/test_in_browser.py",
    "test/runs/launch/test_launch.py",
    "test/runs/start/test_processes.py",
    "test/runs/start/test_rig_on_nodes.py",
)
# These wait for half a minute each, and count no cycles. They go first, so that others run meanwhile.
PATIENT = (
    "test_the_tutorial",
    "test_every_fault_ends_in_zero_and_no_tuple_is_false",
    "test_from_nodes_through_a_bag_to_a_controller",
)
WITH_NODES = ("test/nodes/", *ALONE)
SLOW = (
    "test/control/compiler/test_compilation.py",
    "test/data/test_honest_reports.py",
    "test/data/test_public_logs.py",
    "test/runs/start/test_offline.py",
    "test/runtime/test_watch.py",
    "test_a_hundred_hostile_policies_stay_in_the_safe_set",
    "test_a_held_torque_crosses_the_boundary_unless_there_is_a_margin",
    "test_an_earlier_runs_parameters_run_again_and_leave_its_store_alone",
    "test_from_a_log_to_a_certified_run",
    "test_random_systems",
    "test_simulated_runs_keep_their_files_columns_and_torques",
    "test_the_readme_example",
    "test_your_own_system_in_under_40_lines",
)


@pytest.fixture(scope="session")
def grid_store(tmp_path_factory):
    """The paper's dense stability grid, as a store."""
    from support.pendulum import controller, grid, stored

    controller()  # Compile the kernel now, and not while a test waits for a node.
    return stored(grid(), tmp_path_factory.mktemp("grid") / "grid.db")


@pytest.fixture
def start():
    """Start a command; it is stopped when the test ends."""
    from support.rig import Process

    with contextlib.ExitStack() as stack:
        yield lambda command, **options: stack.enter_context(contextlib.closing(Process(command, **options)))


@pytest.fixture
def make_driver():
    from support.rig import Driver

    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(contextlib.closing(Driver(**options)))


@pytest.fixture
def driver(make_driver):
    return make_driver()


@pytest.fixture
def controller_node(start, grid_store):
    """Start the controller alone. Its timeout is long, so that a busy computer causes no fault."""
    from support.rig import node_command

    def start_node(*ros_arguments, env=None, **parameters):
        parameters = {"dataset": grid_store, "state_timeout": 1.0, "deadline": 0, **parameters}
        return start(node_command("controller", *ros_arguments, **parameters), env=env)

    return start_node


@pytest.fixture
def hardware(start, grid_store, tmp_path):
    """Start ``ccf run hardware``, with the same long timeouts."""
    from support.pendulum import CCF, pairs

    def start_run(**settings):
        patient = {"dataset": grid_store, "state_timeout": 1.0, "watchdog_timeout": 1.0, "deadline": 0}
        return start(
            [*CCF, "run", "hardware", "--out", tmp_path / "run", "-p", *pairs({**patient, **settings})]
        )

    return start_run


@pytest.fixture(scope="session")
def lab_rig(tmp_path_factory):
    """The folder that commissioning the rig lab leaves."""
    from ccf_controller.cli.main import main

    folder = tmp_path_factory.mktemp("lab")
    assert main(["simulate", "commission", "--out", str(folder), "-p", "rig:=lab", "seed:=5"]) == 0
    return folder


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Give each test the marks by which ``make test`` and ``make quick`` choose."""
    items.sort(key=lambda item: item.originalname not in PATIENT)
    for item in items:
        name = item.path.relative_to(ROOT).as_posix()
        if name.startswith(WITH_NODES) or {"start", "make_driver"} & set(item.fixturenames):
            item.add_marker("nodes")
        if name.startswith(ALONE) and item.originalname not in PATIENT:
            item.add_marker("alone")
        if item.get_closest_marker("nodes") or name.startswith(SLOW) or item.originalname in SLOW:
            item.add_marker("slow")
