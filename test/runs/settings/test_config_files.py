"""Config files as ROS users write them."""

import pytest
import yaml

import ccf_controller as ccf
from ccf_controller.cli.main import main
from ccf_controller.core.files import config_folder
from ccf_controller.runs.settings.scenario import resolve


def section(node, values):
    return f"{node}:\n  ros__parameters: {{{values}}}\n"


@pytest.fixture
def read(tmp_path):
    def settings(text, scenario="hardware", pushed="/", **given):
        (tmp_path / "rig.yaml").write_text(text, "utf-8")
        return resolve(scenario, {"config": tmp_path / "rig.yaml", **given}, pushed)

    return settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text", ["noise: 1e-2\r\nlevel: 1", "ccf_controller:\n ros__parameters: {noise: 0.01, level: 1.0}"]
)
def test_config_files_as_people_save_them(tmp_path, encoding, text):
    (tmp_path / "my, rig.yaml").write_bytes(f"# rad/s²\n{text}".encode(encoding))
    settings = resolve("safety", {"config": str(tmp_path / "my, rig.yaml"), "level": "2"})
    assert (settings.noise, settings.level, settings.desired) == (0.01, 2.0, "zero")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("noise: 1\nnoise: 2", "twice"),
        ("noise: 0,5", "noise must be"),
        ("[1]", "name: value"),
        ("joint: épaule", "save it as UTF-8"),
        ("#" * 2**21, "1 MiB"),
    ],
    ids=["twice", "comma", "list", "encoding", "large"],
)
def test_bad_config_files(tmp_path, text, words):
    (tmp_path / "rig.yaml").write_text(text, "cp1252")
    with pytest.raises(ccf.InputError, match=words):
        resolve("safety", {"config": str(tmp_path / "rig.yaml")})


@pytest.mark.parametrize("scenario", ["hardware", "stability"])
@pytest.mark.parametrize("ours", ["/**", "ccf_controller", "/ccf_controller", "/**/ccf_controller"])
def test_other_nodes_sections_are_theirs(read, scenario, ours):
    theirs = section("gripper_controller", "torque_limit: 50") + section("simulator", "rate: 5, world: a")
    theirs += (config_folder() / "ros2_controllers.yaml").read_text()
    settings = read(section(ours, "torque_limit: 7") + theirs, scenario)
    assert settings.torque_limit == (7,)
    assert settings.rate == 100


PATTERNS = {
    "/**": True,
    "/lab/**": True,
    "/lab/left/*": True,
    "/*/*/ccf_controller": True,
    "/**/left/ccf_controller": True,
    "/lab/left/**/ccf_controller": True,
    "lab/left/ccf_controller": True,
    "/lab/left/ccf_controller": True,
    "/*": False,
    "/lab/*": False,
    "/*/ccf_controller": False,
    "/ccf_controller": False,
    "/lab/right/ccf_controller": False,
    "/lab/right/**": False,
    "/lab/left/ccf_controller_2": False,
}
"""Whether each is for /lab/left/ccf_controller."""


@pytest.mark.parametrize(("pattern", "ours"), PATTERNS.items())
def test_names_and_wildcards_mean_what_they_do_to_rclpy(read, tmp_path, pattern, ours):
    text = section("/**/*", "torque_limit: 3") + section(pattern, "torque_limit: 7")
    expected = 7 if ours else 3
    assert read(text, namespace="/lab/left").torque_limit == (expected,)
    assert read(text, pushed="/lab", namespace="left").torque_limit == (expected,)
    from support.rig import create_node  # It skips the rest without ROS.

    node = create_node(
        "ccf_controller", "/lab/left", ["--ros-args", "--params-file", str(tmp_path / "rig.yaml")]
    )
    value = node.declare_parameter("torque_limit", 0).value
    node.destroy_node()
    node.context.shutdown()
    assert value == expected


@pytest.mark.parametrize("scenario", ["hardware", "stability"])
def test_one_file_for_two_pendulums(read, scenario):
    text = section("/**", "rate: 50") + section("/right/ccf_controller", "torque_limit: 4")
    text += "left:\n  ccf_controller:\n    ros__parameters: {torque_limit: 7}\n"
    both = [read(text, scenario, pushed) for pushed in ("/left", "/right")]
    assert [(s.rate, s.torque_limit) for s in both] == [(50, (7,)), (50, (4,))]


def test_the_file_may_choose_the_namespace(read):
    text = section("/**", "namespace: /left") + section("/left/ccf_controller", "torque_limit: 7")
    assert read(text + section("/ccf_controller", "torque_limit: 50")).torque_limit == (7,)


def test_a_bare_name_holds_in_any_namespace_that_has_no_section(read):
    text = section("/left/ccf_controller", "torque_limit: 4") + section("ccf_controller", "torque_limit: 7")
    assert [read(text, namespace=name).torque_limit for name in ("/left", "/right")] == [(4,), (7,)]


def test_a_simulations_section_stays_off_the_rig(read):
    text = section("/**", "torque_limit: 7") + section("/pendulum_sim/ccf_controller", "torque_limit: 50")
    assert (read(text).torque_limit, read(text, "stability").torque_limit) == ((7,), (50,))


def test_what_is_passed_over_is_named(read):
    with pytest.warns(ccf.CcfWarning, match="left to other nodes.*frame_id, camera.exposure"):
        settings = read(section("/**", "torque_limit: 7, frame_id: base, camera: {exposure: 3}"))
    assert settings.torque_limit == (7,)
    with pytest.warns(ccf.CcfWarning, match="no effect"):
        assert read(section("controller_manager", "update_rate: 500")).rate == 100


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (section("ccf_controller", "torque_limt: 7"), "did you mean 'torque_limit'"),
        (section("/**", "torque_limt: 7"), "did you mean 'torque_limit'"),
        (section("/**", "TORQUE_LIMIT: 7"), "unknown setting"),
        (section("/**", "limits: {torque_limit: 7}"), "put torque_limit directly under"),
        (section("ccf_logger", "colour: red"), "unknown setting 'colour'"),
        (section("/**", "rate: 50") + section("ccf_controler", "torque_limit: 7"), "mean 'ccf_controller'"),
        (section("my_rig", "torque_limit: 7"), "no section is for /left/ccf_controller, only for my_rig"),
        (section("/right/ccf_controller", "torque_limit: 7"), "only for /right/ccf_controller"),
        (section("ccf_controller", "joint: a") + section("ccf_logger", "joint: b"), "differ in joint"),
        ("ccf_controller:\n  ros_parameters:\n    torque_limit: 7", "did you mean 'ros__parameters'"),
        ("rate: 50\ntorque_limit: [7", "line 3: .*expected ',' or ']'"),
        ("/**:\n\tros__parameters: {}", "line 2: .*character '.t'"),
        ("joint:", "joint must be text"),
        ("rate: 50\ntorque_limit:\u00a07", "line 2 has a non-breaking space"),
        ("/**:\n\u00a0\u00a0ros__parameters:\n    rate: 50", "line 2 has a non-breaking space"),
        ("joint: elbow\u00a0", "line 1 has a non-breaking space"),
        ("joint: \u200belbow", "line 1 has a zero width space"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_file(read, text, words):
    with pytest.raises(ccf.InputError, match=f"^[^\n]*rig.yaml: [^\n]*{words}[^\n]*$"):
        read(text, namespace="/left")


def test_a_non_breaking_space_is_named_wherever_it_harms(read, tmp_path):
    assert read("# 7\u00a0N·m\njoint: 'a\u00a0b'  # c\u00a0d").joint == "a\u00a0b"
    with pytest.raises(ccf.InputError, match="non-breaking space"):
        resolve("safety", {"torque_limit": "7", "rate": "50\u00a0level:=1"})
    (tmp_path / "old.yaml").write_text("rate:\u00a050", "cp1252")
    with pytest.raises(ccf.InputError, match="non-breaking space"):
        resolve("safety", {"config": tmp_path / "old.yaml"})


@pytest.mark.parametrize("name", ["on", "no", "010", "1.10", "1e3", "0x1F", "1:30", "True", "2024-01-01"])
def test_text_stays_as_written(read, name):
    assert read(f"joint: {name}").joint == name
    assert read(f"joint:\n- {name}\n- b").joint_names == [name, "b"]


def test_switches_and_numbers_keep_their_types(read):
    settings = read("learn: yes\nwrap_angles: off\ntorque_limit: 010\nseed: 0x10\nnoise: 1e-2")
    assert (settings.learn, settings.wrap_angles) == (True, False)
    assert (settings.torque_limit, settings.seed, settings.noise) == ((10,), 16, 0.01)


def test_a_relative_path_is_found_beside_the_file(read, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    for name in ("rig.db", "dense"):
        (tmp_path / name).touch()
    settings = read("dataset: rig.db\nstore: rig.db")
    assert settings.dataset == settings.store == str(tmp_path / "rig.db")
    assert read("dataset: dense").dataset == "dense"
    assert read("rate: 50", dataset="rig.db").dataset == "rig.db"
    (tmp_path / "elsewhere" / "rig.db").touch()
    with pytest.warns(ccf.CcfWarning, match="taking .*elsewhere/rig.db, and not"):
        assert read("dataset: rig.db").dataset == "rig.db"


@pytest.mark.parametrize("node", ["/**", "/pendulum_sim/ccf_controller", "/left/ccf_controller"])
def test_an_earlier_runs_parameters_run_again_and_leave_its_store_alone(tmp_path, node):
    first = tmp_path / "first"
    second = tmp_path / "second"
    assert main(["simulate", "safety", "--out", str(first), "-p", "duration:=0.5", "torque_limit:=7"]) == 0
    values = yaml.safe_load((first / "parameters.yaml").read_text("utf-8"))["/**"]["ros__parameters"]
    values |= {"start_type_description_service": True, "qos_overrides": {"/clock": {"depth": 1}}}
    (tmp_path / "dump.yaml").write_text(yaml.dump({node: {"ros__parameters": values}}))
    before = (first / "dataset.db").read_bytes()
    with pytest.warns(ccf.CcfWarning, match="store is that of an earlier run"):
        assert (
            main(["simulate", "stability", "--out", str(second), "-p", f"config:={tmp_path}/dump.yaml"]) == 0
        )
    assert (first / "dataset.db").read_bytes() == before
    again = ccf.load_dataset(second / "dataset.db").states
    assert again.tolist() == ccf.load_dataset(first / "dataset.db").states.tolist()
