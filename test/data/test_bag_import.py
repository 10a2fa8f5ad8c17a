"""Bags of every kind, whole or left by a crash."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
import yaml
from rig import efforts, same_tuples, simulate, true_errors
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ccf_controller.core.errors import InputError
from ccf_controller.data.bag_writer import BagWriter
from ccf_controller.data.importer import load_source
from ccf_controller.data.readers.source import ImportOptions

STORE = get_typestore(Stores.ROS2_HUMBLE)
STATE = "sensor_msgs/msg/JointState"
COMMAND = "std_msgs/msg/Float64MultiArray"
LOG = simulate(3, noise=0.02)


def messages(effort=None, commands="/pendulum_sim/effort_controller/commands", frame=""):
    """Two joints, of which ``pole`` is the pendulum. The bag's clock runs at half the stamps' speed."""
    types = STORE.types
    effort = efforts(LOG) if effort is None else effort
    for (t, angle, speed, torque), acted in zip(LOG, effort):
        stamp = types["builtin_interfaces/msg/Time"](*divmod(round(t * 1e9), 10**9))
        fields = (np.array([value, 0.0]) for value in (angle, speed, acted))
        state = types[STATE](types["std_msgs/msg/Header"](stamp, frame), ["pole", "cart"], *fields)
        now = 10**18 + round(2e9 * t)
        yield "/pendulum_sim/joint_states", STATE, now, bytes(STORE.serialize_cdr(state, STATE))
        if commands:
            command = types[COMMAND](types["std_msgs/msg/MultiArrayLayout"]([], 0), np.array([torque]))
            yield commands, COMMAND, now + 10**6, bytes(STORE.serialize_cdr(command, COMMAND))


def record(path, items):
    bag = BagWriter(path)
    for item in items:
        bag.write(*item)
    bag.close()
    return path


def record_as(path, items, plugin, mode=CompressionMode.NONE):
    writer = Writer(path, version=9, storage_plugin=plugin)
    connections = {}
    if mode != CompressionMode.NONE:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        for topic, kind, time, raw in items:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(connections[topic], time, raw)
    return path


def load(path, **options):
    return load_source(path, ImportOptions(**{"joints": ["pole"], **options}))


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return record(tmp_path_factory.mktemp("bags") / "plain", messages())


def test_written_bag_imports(bag):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "sqlite3")
    source = load(bag)
    assert "torque from the effort field" in source.notes
    assert len(source.dataset) > 280
    assert (true_errors(source.dataset) <= source.dataset.noise).all()
    assert load(bag, joints=()).joints == ["cart", "pole"]
    with pytest.raises(InputError, match="not overwritten"):
        BagWriter(bag)


@pytest.mark.parametrize("plugin", [StoragePlugin.SQLITE3, StoragePlugin.MCAP])
@pytest.mark.parametrize("mode", [CompressionMode.NONE, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_formats_with_and_without_metadata(bag, tmp_path, plugin, mode):
    path = record_as(tmp_path / "other", messages(), plugin, mode).rename(tmp_path / "run #1?")
    expected = load(bag).dataset
    assert same_tuples(load(path).dataset, expected)
    (path / "metadata.yaml").unlink()
    assert same_tuples(load(path).dataset, expected)
    assert same_tuples(load(next(path.iterdir())).dataset, expected)


def test_split_bag_is_read_in_order(bag, tmp_path):
    items = list(messages())
    folder = tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        record(tmp_path / f"p{part}", items[50 * part : 50 * part + 50])
        shutil.copy(tmp_path / f"p{part}" / f"p{part}.db3", folder / f"split_{part}.db3")
    assert same_tuples(load(folder).dataset, load(bag).dataset)


def test_mcap_cut_off_by_a_crash(tmp_path):
    path = record_as(tmp_path / "crash", messages(frame="x" * 10_000), StoragePlugin.MCAP) / "crash.mcap"
    path.write_bytes(cut := path.read_bytes()[:2_500_000])
    source = load(path)
    assert "was not closed" in source.notes[0]
    assert 150 < len(source.dataset) < 250
    assert path.read_bytes() == cut


def test_messages_still_in_the_write_ahead_log(bag, tmp_path):
    live = shutil.copy(bag / "plain.db3", tmp_path / "live.db3")
    (tmp_path / "crash").mkdir()
    with closing(sqlite3.connect(live, isolation_level=None)) as database:
        database.executescript(
            "CREATE TABLE kept AS SELECT * FROM messages; DELETE FROM messages;"
            "PRAGMA journal_mode = WAL; INSERT INTO messages SELECT * FROM kept;"
        )
        for name in ("live.db3", "live.db3-wal"):
            shutil.copy(tmp_path / name, tmp_path / "crash")
    assert same_tuples(load(tmp_path / "crash").dataset, load(bag).dataset)


def test_zero_effort_gives_way_to_commands(tmp_path):
    source = load(record(tmp_path / "zero", messages(np.zeros(len(LOG)))))
    assert "as the effort field is zero throughout" in "".join(source.notes)
    assert len(source.dataset) > 280
    assert (true_errors(source.dataset) <= source.dataset.noise).all()


@pytest.mark.parametrize("topic", ["", "/position_controller/commands"])
def test_zero_effort_without_torque_commands_is_refused(tmp_path, topic):
    path = record(tmp_path / "zero", messages(np.zeros(len(LOG)), commands=topic))
    with pytest.raises(InputError, match="effort field is zero throughout and no topic"):
        load(path)
    assert not load(path, torque_source="effort").dataset.inputs.any()


def test_mistakes_are_named(bag, tmp_path):
    with pytest.raises(InputError, match="its joints are 'cart', 'pole'"):
        load(bag, joints=["elbow"])
    with pytest.raises(InputError, match="its topics are /pendulum_sim/effort_controller/commands"):
        load(bag, state_topic="/other")
    with pytest.raises(InputError, match="no .db3 or .mcap"):
        load(tmp_path)
    for name in ("junk.db3", "junk.mcap", "junk.db3.zstd"):
        (tmp_path / name).write_text("junk" * 100)
        with pytest.raises(InputError, match=f"{name} is damaged"):
            load(tmp_path / name)


@pytest.mark.parametrize("name", ["pole", "a_pole"])
@pytest.mark.parametrize("fields", [(), ("velocity",), ("effort",)])
def test_messages_that_rclpy_serialised_with_empty_arrays(tmp_path, name, fields):
    serialize = pytest.importorskip("rclpy.serialization", reason="ROS 2 is not installed").serialize_message
    from sensor_msgs.msg import JointState
    from std_msgs.msg import Float64MultiArray

    items = [("/effort_controller/commands", COMMAND, 1, serialize(Float64MultiArray()))]
    for (t, angle, speed, torque), acted in zip(LOG.tolist(), efforts(LOG).tolist()):
        values = {"velocity": [speed], "effort": [acted]}
        now = 10**9 + round(1e9 * t)
        state = JointState(name=[name], position=[angle], **{field: values[field] for field in fields})
        state.header.stamp.sec, state.header.stamp.nanosec = divmod(now, 10**9)
        items.append(("/joint_states", STATE, now, serialize(state)))
        items.append((items[0][0], COMMAND, now + 1, serialize(Float64MultiArray(data=[torque]))))
    data = load(record(tmp_path / "script", items), joints=()).dataset
    assert len(data) > 270
    assert (true_errors(data) <= data.noise).all()
    longer = [(*item[:3], item[3] + bytes(40)) for item in items]
    with pytest.raises(InputError, match="/joint_states is damaged"):
        load(record(tmp_path / "longer", longer), joints=())
