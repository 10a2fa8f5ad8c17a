"""Echoes of topics, ROS 1 bags and MATLAB's files give the tuples of a plain table."""

import json

import numpy as np
import pytest
from rig import same_tuples
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore
from scipy.io import loadmat, savemat
from user import AWKWARD, User, is_true, text_of

from ccf_controller.data.readers import arrays

ECHO = text_of("ros2_topic_echo.csv")
ROWS = [line.split(",") for line in ECHO.splitlines()]
ROS1_HEADER = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + ",".join(
    f"field.{field}{k}" for field in ("name", "position", "velocity", "effort") for k in (0, 1)
)
VECTORS = {name: array[:, 0] for name, array in loadmat(AWKWARD / "log.mat").items() if name[0] != "_"}


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


@pytest.fixture(scope="module")
def echoed(tmp_path_factory):
    return User(tmp_path_factory.mktemp("echo")).imports("ros2_topic_echo.csv")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("ros2_topic_echo.csv", ""),
        ("ros2_topic_echo.csv", "--column time=1 --column position=5 --column velocity=6 --column torque=7"),
        ("rostopic_echo_p.csv", "--joint pivot"),
        (
            "rostopic_echo_p.csv",
            "--column 'time=field.header.stamp[ns]' --column position=field.position0 "
            "--column velocity=field.velocity0 --column torque=field.effort0",
        ),
        ("log.mat", ""),
    ],
)
def test_the_usual_files(user, name, flags):
    data = user.imports(name, flags)
    assert len(data) == 398
    assert is_true(data)
    assert "gaps" not in user.text


RESAVED = {
    "spreadsheet": ECHO.replace(",", ";").replace(".", ",").replace("\n", ";;\r\n").encode("utf-8-sig"),
    "powershell": ECHO.replace("\n", "\r\n").encode("utf-16"),
    "a frame": ECHO.replace(",,", ",base_link,"),
    "chatter": "WARNING: topic [/joint_states] does not appear to be published yet\n"
    + ECHO.replace("\n", "\nA message was lost!!!\n\ttotal count change:1\n\ttotal count: 1---\n", 1),
    "cut by Ctrl-C": ECHO + "1700000004,0,,pivot,2.2",
    "a header": "sec,nanosec,frame,name,position,velocity,effort\n" + ECHO,
}


@pytest.mark.parametrize("name", RESAVED)
def test_an_echo_saved_another_way(user, echoed, name):
    assert same_tuples(user.imports(user.saves(RESAVED[name])), echoed, 1e-4)


def test_an_echo_with_a_bad_first_row_or_without_stamps(user, echoed):
    assert "line 1, column '5': '#DIV/0!'" in user.refusal(user.saves(ECHO.replace("2.200000000", "#DIV/0!")))
    log = user.saves("\n".join(",".join(["0", "0", *row[2:]]) for row in ROWS))
    assert "--column time=none --rate HZ" in user.refusal(log)
    data = user.imports(log, "--column time=none --rate 100")
    assert len(data) == len(echoed)
    assert is_true(data)


def test_an_echo_with_empty_arrays(user):
    assert is_true(user.imports(user.saves("\n".join(",".join([*r[:5], "", r[6]]) for r in ROWS))))
    log = user.saves("\n".join(",".join([*row[:6], ""]) for row in ROWS))
    assert "--column torque=none" in user.refusal(log)


@pytest.mark.parametrize("ros", [1, 2])
def test_each_echoed_message_has_its_own_order_of_joints(user, ros):
    flags = "--joint pivot --window 0.03"  # Otherwise a stamp's last digit may choose between two windows.
    echoed = user.imports("ros2_topic_echo.csv", flags)
    lines = [ROS1_HEADER] * (ros == 1)
    for k, (sec, nanosec, _, *own) in enumerate(ROWS):
        pairs = (pair[:: 1 if k % 3 else -1] for pair in zip(own, ("other", "1.5", "0.0", "0.0")))
        stamp = f"{sec}{nanosec:0>9}"
        start = [stamp, str(k), stamp, ""] if ros == 1 else [sec, nanosec, ""]
        lines.append(",".join([*start, *(cell for pair in pairs for cell in pair)]))
    assert same_tuples(user.imports(user.saves("\n".join(lines)), flags), echoed, 1e-2)


def test_an_echo_of_two_publishers(user, echoed):
    log = user.saves("".join(f"{r[0]},{r[1]},,left,right,0.1,0.2,,\n{','.join(r)}\n" for r in ROWS))
    assert "different joints of 'left', 'pivot', 'right': use --joint" in user.refusal(log)
    assert same_tuples(user.imports(log, "--joint pivot"), echoed)
    assert "such as those of other topics: 400" in user.text


def ros1_bag(path, with_effort, compressed=False):
    store = get_typestore(Stores.ROS1_NOETIC)
    writer = Writer(path)
    types = store.types
    state = "sensor_msgs/msg/JointState"
    single = "std_msgs/msg/Float64"
    if compressed:
        writer.set_compression(Writer.CompressionFormat.BZ2)
    with writer:
        states = writer.add_connection("joint_states", state, typestore=store)
        commands = writer.add_connection("/pivot_effort_controller/command", single, typestore=store)
        for k, (sec, nanosec, _, name, *values) in enumerate(ROWS):
            header = types["std_msgs/msg/Header"](
                k, types["builtin_interfaces/msg/Time"](int(sec), int(nanosec)), ""
            )
            position, velocity, effort = (np.array([float(value)]) for value in values)
            message = types[state](header, [name], position, velocity, effort[: int(with_effort)])
            now = int(sec) * 10**9 + int(nanosec)
            writer.write(states, now, store.serialize_ros1(message, state))
            writer.write(commands, now, store.serialize_ros1(types[single](VECTORS["torque"][k]), single))
    return path


def test_ros1_bags(user, echoed):
    assert same_tuples(user.imports(ros1_bag(user.folder / "a.bag", True, compressed=True)), echoed)
    assert is_true(user.imports(path := ros1_bag(user.folder / "b.bag", False)))
    assert "torque from /pivot_effort_controller/command" in user.text
    cut = user.imports(user.saves(path.read_bytes()[:30_000], "c.bag.active"))
    assert len(cut) == 159
    assert is_true(cut)
    assert "was not closed" in user.text


MATS = {
    "rows": (VECTORS, {"oned_as": "row", "do_compression": True}),
    "version 4": (VECTORS, {"format": "4"}),
    "struct": ({"log": {"signals": VECTORS, "note": "run 3"}, "T": 0.01}, {}),
    "simulink": (
        {name: {"time": VECTORS["time"], "signals": {"values": VECTORS[name]}} for name in list(VECTORS)[1:]},
        {},
    ),
    "struct array": ({"log": np.rec.fromarrays(list(VECTORS.values()), names=list(VECTORS))}, {}),
}


@pytest.mark.parametrize("name", MATS)
def test_a_mat_file_saved_another_way(user, name):
    savemat(user.folder / "a.mat", MATS[name][0], **MATS[name][1])
    assert same_tuples(user.imports(user.folder / "a.mat"), user.imports("log.mat"))


def test_a_matrix_needs_its_columns_named(user):
    savemat(path := user.folder / "a.mat", {"data": np.array(list(VECTORS.values()))})
    assert "among 'data_1', 'data_2'" in user.refusal(path)
    flags = " ".join(f"--column {role}={k}" for k, role in enumerate(VECTORS, 1))
    assert same_tuples(user.imports(path, flags), user.imports("log.mat"))


def test_unreadable_files_are_named(user, monkeypatch):
    assert "save it as CSV" in user.refusal("log.xlsx")
    whole = (AWKWARD / "log.mat").read_bytes()
    assert "cut short" in user.refusal(user.saves(whole[:5000], "a.mat"))
    assert "save -v7" in user.refusal(user.saves(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM", "a.mat"))
    savemat(user.folder / "a.mat", {"note": "text"})
    assert "no vectors of numbers" in user.refusal(user.folder / "a.mat")
    savemat(user.folder / "a.mat", {"time": np.zeros(10_000)}, do_compression=True)
    monkeypatch.setattr(arrays, "_MOST_BYTES", 50_000)
    assert "past the limit" in user.refusal(user.folder / "a.mat")


SAMPLES = [{"timestamp": k / 100, "position": k / 50, "torque": 0.1} for k in range(5000)]
JSON_FILES = {
    "an object": json.dumps({"motor": "demo", "entries": SAMPLES}),
    "a list": json.dumps(SAMPLES),
    "indented": json.dumps(SAMPLES[:50], indent=2),
    "columns": json.dumps({key: [each[key] for each in SAMPLES[:50]] for key in SAMPLES[0]}, indent=1),
    "rows": "[" + ",\n".join(json.dumps(list(each.values())) for each in SAMPLES[:50]) + "]",
    "lines": "\n".join(map(json.dumps, SAMPLES[:50])),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", JSON_FILES)
def test_json_is_named_whatever_the_file_is_called(user, layout, encoding):
    refusal = user.refusal(user.saves(JSON_FILES[layout].encode(encoding), "servo.txt"))
    assert "a JSON file: convert it to CSV" in refusal


@pytest.mark.parametrize("title", ['{"rig": "servo"}', "[run 1]", "[1, 2] of 5"])
def test_a_title_in_brackets_is_no_json(user, title):
    assert same_tuples(
        user.imports(user.saves(f"{title}\n{text_of('clean.csv')}")), user.imports("clean.csv")
    )


@pytest.mark.parametrize(
    ("start", "name"), [(b"PAR1\x15\x04", "Parquet"), (b"ARROW1\0\0", "Feather"), (b"\x80\x04\x95", "pickle")]
)
def test_other_formats_are_named(user, start, name):
    refusal = user.refusal(user.saves(start + bytes(range(256)), "servo.dat"))
    assert name in refusal
    assert "convert it to CSV" in refusal
