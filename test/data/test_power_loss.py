"""A recording that was cut short gives all that it still holds."""

import numpy as np
import pytest
from rig import csv_text, simulate, true_errors
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore
from test_bag_import import LOG, STATE, STORE, load, messages, record, record_as
from user import User

from ccf_controller.core.errors import InputError

NOISE = np.random.default_rng(0).bytes(300 * 600).hex()


@pytest.fixture
def user(tmp_path):
    return User(tmp_path)


def states():
    """With frames that do not compress, so that a compressed file has many blocks."""
    for k, (topic, kind, time, raw) in enumerate(messages(commands="")):
        message = STORE.deserialize_cdr(raw, kind)
        message.header.frame_id = NOISE[1200 * k : 1200 * k + 1200] * (1 + k % 2) + str(k)
        yield topic, kind, time, bytes(STORE.serialize_cdr(message, kind))


def cut(path, zeros, share=0.7):
    content = path.read_bytes()
    kept = int(share * len(content))
    path.write_bytes(content[:kept] + bytes((len(content) - kept) * zeros))
    return path


def assert_most_of_it(path, least):
    before = path.read_bytes()
    source = load(path)
    data = source.dataset
    assert "was not closed" in "".join(source.notes)
    assert least <= len(data) <= 230
    assert (true_errors(data) <= data.noise).all()
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "rows"), [("power_loss_zeros.mcap", 450), ("power_loss_first_chunk.mcap", 231)]
)
def test_the_whole_messages_of_a_chunk_that_is_cut(user, name, rows):
    user.imports(name)
    assert "was not closed" in user.text
    assert f"{rows} rows at 100 Hz\n" in user.text


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize(
    ("plugin", "mode", "least"),
    [
        (StoragePlugin.MCAP, CompressionMode.NONE, 200),
        (StoragePlugin.MCAP, CompressionMode.STORAGE, 130),  # zstd gives whole blocks of 128 kB.
        (StoragePlugin.MCAP, CompressionMode.FILE, 130),
        (StoragePlugin.SQLITE3, CompressionMode.NONE, 190),
        (StoragePlugin.SQLITE3, CompressionMode.FILE, 130),
    ],
)
def test_ros2_bags(tmp_path, plugin, mode, least, zeros):
    folder = record_as(tmp_path / "bag", states(), plugin, mode)
    assert_most_of_it(cut(next(folder.glob("bag*")), zeros), least)


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("compression", [None, *rosbag1.Writer.CompressionFormat])
def test_ros1_bags(tmp_path, compression, zeros):
    types = get_typestore(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(tmp_path / "a.bag")
    writer.chunk_threshold = 50_000
    if compression:
        writer.set_compression(compression)
    with writer:
        connection = writer.add_connection("/joint_states", STATE, typestore=types)
        for _, _, time, raw in states():
            writer.write(connection, time, STORE.cdr_to_ros1(raw, STATE))
    content = bytearray((tmp_path / "a.bag").read_bytes())
    # ROS's own recorder fills in a chunk's two sizes only when it ends the chunk.
    at = content.rindex(b"size=", 0, int(0.7 * len(content))) + 5
    content[at : at + 8] = bytes(8)
    (tmp_path / "a.bag").write_bytes(content)
    assert_most_of_it(cut(tmp_path / "a.bag", zeros), 170 if compression else 200)


@pytest.mark.parametrize("content", [bytes(5000), b"SQLite format 3\0"])
def test_a_last_file_that_was_only_begun_costs_nothing(tmp_path, content):
    folder = record(tmp_path / "bag", messages())
    (folder / "bag_1.db3").write_bytes(content)
    (folder / "bag.db3").rename(folder / "bag_0.db3")
    source = load(folder)
    assert len(source.dataset) > len(LOG) - 15
    assert "skipped" in "".join(source.notes)


def test_a_file_without_one_whole_message_is_called_cut_short(tmp_path):
    path = record_as(tmp_path / "bag", states(), StoragePlugin.MCAP) / "bag.mcap"
    with pytest.raises(InputError, match="cut short before its first whole message"):
        load(cut(path, zeros=False, share=0.001))


@pytest.mark.parametrize("end", ["2.0,0.3,0.1,1.\0\0\0\0", "2.0,0.3,0.1,1.5e-", "2.0,0.\0" + "\0" * 200_000])
def test_a_table_loses_only_its_last_line(user, end):
    data = user.imports(user.saves(csv_text(simulate(2)) + end))
    assert "cut short" in user.text
    assert "200 rows" in user.text
    assert (true_errors(data) <= data.noise).all()
