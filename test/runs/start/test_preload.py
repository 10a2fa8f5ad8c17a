"""What a start loads."""

import subprocess
import sys


def loaded_by(*modules):
    script = f"import sys, {', '.join(f'ccf_controller.{name}' for name in modules)}; print(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_the_launch_process_needs_no_numerical_library():
    assert "numpy" not in loaded_by("runs.settings.scenario", "runs.start.urdf", "runs.launch.supervisor")


def test_a_run_starts_without_the_plotting_code():
    assert not {"matplotlib", "cvxpy"} & loaded_by(
        "cli.scenarios", "runs.start.preparation", "runs.start.processes"
    )


def test_commissioning_from_python_loads_nothing_of_the_nodes_that_needs_linux_or_ros():
    needing = ("runs.start.processes", "runs.start.parent_death", "nodes.middleware.scheduling", "nodes.base")
    assert not {"rclpy", *(f"ccf_controller.{name}" for name in needing)} & loaded_by("runs.commissioning")
