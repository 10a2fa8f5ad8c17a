"""Who may import whom, and the files that describe the package."""

import ast
import graphlib
import math
import subprocess
import sys
from collections import Counter
from importlib.util import resolve_name
from xml.etree import ElementTree

import pytest
import yaml
from support.pendulum import ROOT

import ccf_controller as ccf
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runs.start.urdf import robot_description

LAYERS = ["core", "control", "data", "design", "rigs", "runtime", "nodes", "runs", "cli"]


def imports(folder):
    found = set()
    for path in (ROOT / folder).rglob("*.py") if (ROOT / folder).is_dir() else [ROOT / folder]:
        package = ".".join(path.relative_to(ROOT).parent.parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                module = resolve_name("." * node.level + (node.module or ""), package)
                found.update(f"{module}.{alias.name}" for alias in node.names)
    assert found or not (ROOT / folder).is_dir()
    return found


def libraries(folder):
    return {name.split(".")[0] for name in imports(folder)} - sys.stdlib_module_names


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_downward(layer):
    folder = f"ccf_controller/{layer}"
    used = {name.split(".")[1] for name in imports(folder) if name.startswith("ccf_controller.")}
    assert used <= {*LAYERS[: LAYERS.index(layer) + 1], "__version__"}
    assert ("sim_pendulum" in libraries(folder)) == (layer == "runs")
    assert ("rclpy" in libraries(folder)) == (layer == "nodes")


def test_no_files_import_each_other():
    """Imports inside functions count too, and so do circles of any length."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for package in ("ccf_controller", "sim_pendulum")
        for path in (ROOT / package).rglob("*.py")
    }
    graph = {
        module: {name if name in files else name.rpartition(".")[0] for name in imports(path)} & files.keys()
        for module, path in files.items()
    }
    graph["ccf_controller"] = set()  # It only names the public objects, and loads each on first use.
    assert sum(map(len, graph.values())) > 300
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(files)


def test_the_mathematics_never_sees_the_whole_settings():
    wide = {"ControllerSettings", "RunSettings"}
    assert not {name.rpartition(".")[2] for name in imports("ccf_controller/control")} & wide


def test_no_two_classes_share_a_name():
    sources = [
        path for package in ("ccf_controller", "sim_pendulum") for path in (ROOT / package).rglob("*.py")
    ]
    nodes = [node for path in sources for node in ast.walk(ast.parse(path.read_text("utf-8")))]
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_the_core_and_the_plant_stand_alone():
    assert libraries("ccf_controller/core") == {"ccf_controller", "numpy"}
    assert "ccf_controller" not in libraries("sim_pendulum")


def test_a_solve_needs_neither_ros_nor_cvxpy():
    script = (
        "import sys; from support.pendulum import controller\n"
        "print(controller().solve([0.8, 0.1], [0]).status, {'rclpy', 'cvxpy'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT / "test", text=True)
    assert output == "certified set()\n"


def test_the_version_is_that_of_the_manifest():
    assert ccf.__version__ == ElementTree.parse(ROOT / "package.xml").findtext("version")


@pytest.mark.parametrize(("offset", "sign"), [(0.0, 1), (math.pi, 1), (1.0, -1)])
def test_the_display_shows_theta_from_upright(offset, sign):
    settings = resolve("hardware", {"joint": "a<b", "angle_offset": offset, "angle_sign": sign})
    joint = ElementTree.fromstring(robot_description(settings)).find("joint")
    pitch, axis = (float(joint.find(t).get(a).split()[1]) for t, a in (("origin", "rpy"), ("axis", "xyz")))
    position = offset + sign * 0.3
    assert joint.get("name") == "a<b"
    assert pitch + axis * position == pytest.approx(math.pi + 0.3)


def test_the_ros2_control_example_fits_the_defaults():
    settings = resolve("hardware", {})
    config = ROOT / "config"
    name = settings.command_topic.removesuffix("/commands")
    controller = yaml.safe_load((config / "ros2_controllers.yaml").read_text())[name]["ros__parameters"]
    joint = ElementTree.parse(config / "pendulum.urdf").find("ros2_control/joint")
    assert controller["joints"] == [joint.get("name")] == [settings.joint]
    assert controller["interface_name"] == joint.find("command_interface").get("name") == "effort"


def test_the_urdf_gives_ros2_control_no_limit_to_clip_the_torque_to():
    robot = ElementTree.parse(ROOT / "config" / "pendulum.urdf")
    assert robot.find("joint").get("type") == "continuous"  # Any other that turns must have limits.
    assert not robot.findall("joint/limit")
    assert not robot.findall(".//command_interface/param")
