"""The cycle's own encoding of its two messages is held to rclpy's. No node runs."""

import math
import struct

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ccf_controller.nodes.middleware.joint_states import (
    JointReading,
    decode_joint_state,
    decode_torques,
    encode_torques,
)


def random_state(random):
    def text():
        return "".join(random.choice(list("ab_/7é関"), random.integers(0, 9)))

    def numbers():
        return random.choice([*random.normal(size=5), math.nan, -math.inf], random.integers(0, 5)).tolist()

    names = [text() for _ in range(random.integers(0, 5))]
    message = JointState(name=names, position=numbers(), velocity=numbers(), effort=numbers())
    message.header.frame_id = text()
    stamp = message.header.stamp
    stamp.sec = int(random.integers(-(2**31), 2**31))
    stamp.nanosec = int(random.integers(10**9))
    return message


def test_any_joint_state_reads_as_it_was_written():
    random = np.random.default_rng(0)
    for _ in range(500):
        message = random_state(random)
        stamp, names, *fields = decode_joint_state(serialize_message(message))
        assert divmod(stamp, 10**9) == (message.header.stamp.sec, message.header.stamp.nanosec)
        assert names == message.name
        for ours, theirs in zip(fields, (message.position, message.velocity, message.effort), strict=True):
            np.testing.assert_array_equal(ours, theirs, strict=False)
            assert len(ours) == len(theirs)


def test_a_big_endian_sender_is_understood():
    data = struct.pack(">4xiII4sII4sIdII", 3, 4, 1, b"", 1, 2, b"j", 1, 0.5, 0, 0)
    assert list(deserialize_message(data, JointState).position) == [0.5]
    assert decode_joint_state(data) == JointReading(3 * 10**9 + 4, ["j"], (0.5,), (), ())


def test_bytes_that_are_cut_short_or_claim_too_much_are_no_state():
    data = serialize_message(JointState(name=["j"], position=[1.0], velocity=[2.0], effort=[3.0]))
    end = data.index(struct.pack("<d", 3.0)) + 8
    assert decode_joint_state(data[:end]).effort == (3.0,)
    assert not any(decode_joint_state(data[:size]) for size in range(end))
    for length_at in (12, 20, 24, 32):
        assert decode_joint_state(data[:length_at] + b"\xff" * 4 + data[length_at + 4 :]) is None
    assert decode_joint_state(b"\0\7" + data[2:]) is None


@pytest.mark.parametrize("joints", range(1, 8))
def test_torques_read_as_they_were_written(joints):
    torques = np.random.default_rng(joints).normal(size=joints).tolist()
    assert deserialize_message(encode_torques(torques), Float64MultiArray) == Float64MultiArray(data=torques)
    assert list(decode_torques(serialize_message(Float64MultiArray(data=torques)))) == torques


def test_an_array_with_a_layout_or_cut_short_is_left_to_the_middleware():
    message = Float64MultiArray(data=[1.0, 2.0])
    assert decode_torques(serialize_message(message)[:30]) is None
    assert decode_torques(serialize_message(Float64MultiArray())) == ()
    message.layout.dim = [MultiArrayDimension(label="joint", size=2, stride=2)]
    assert decode_torques(serialize_message(message)) is None
