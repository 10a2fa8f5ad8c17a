"""Logs of real pendulums, and bags that rosbag2 wrote."""

import math

import numpy as np
import pytest
from rig import shared

from ccf_controller.core.dataset import subset
from ccf_controller.core.errors import InputError
from ccf_controller.core.model import Pendulum
from ccf_controller.core.uncertainty import Uncertainty
from ccf_controller.data.importer import import_sources, load_source
from ccf_controller.data.readers.source import ImportOptions
from ccf_controller.data.store import inputs_per_joint, load_dataset
from ccf_controller.design.inspection.bounds import HoldOut, sample, split
from ccf_controller.design.inspection.fit import ModelFit

SOUND = [
    "dfki_robust_codesign/rtcddist_67hz.csv",
    "dfki_simple_pendulum/ilqr_50hz.csv",
    "dfki_simple_pendulum/energy_shaping_200hz.csv",
    "dfki_simple_pendulum/dircol_333hz.csv",
]


def load(name, offset=math.pi, **options):
    return load_source(shared(name), ImportOptions(angle_offset=[offset], **options))


def test_fit_agrees_with_the_rig():
    fit = ModelFit(load(SOUND[0]).dataset)
    assert 22 <= fit.gravity <= 26
    assert 8.5 <= fit.gain <= 10.5


def test_missing_offset_is_pointed_out():
    fit = ModelFit(load(SOUND[0], offset=0.0).dataset)
    assert "--angle-offset" in fit.obstacle
    assert abs(fit.upright) == pytest.approx(math.pi, abs=0.1)


@pytest.mark.parametrize("name", SOUND)
def test_suggested_bounds_predict_the_rest(name):
    data = load(name).dataset
    earlier, later = (subset(data, part) for part in split([(0, len(data))]))
    for model in (Pendulum(), ModelFit(earlier).pendulum(9.81)):
        assert HoldOut(model, earlier, later, Uncertainty(0, 0, rows=[1])).inside >= 0.95


def test_the_first_part_of_a_short_swing_up_gives_a_model_to_check():
    data = sample(load("dfki_simple_pendulum/ilqr_50hz.csv").dataset)
    earlier, _ = split([(0, len(data))])
    assert ModelFit(subset(data, earlier)).obstacle == ""


def test_wrong_velocity_scale_is_named():
    name = "dfki_simple_pendulum/ddp_bad_velocity_scale.csv"
    with pytest.raises(InputError, match=r"wrong velocity scale.* 0\.44"):
        load(name)
    assert len(load(name, columns=["velocity=none"]).dataset) > 800


def test_double_pendulum_takes_its_commands_as_the_elbow_measures_something_else():
    source = load("dfki_double_pendulum/pendubot_swingup_400hz.csv")
    assert source.dataset.states.shape[1] == 4
    assert "torque 'tau_meas1', 'tau_meas2'; command 'tau_con1', 'tau_con2'" in source.notes[0]
    assert source.notes[1] == "torque from 'tau_con1', 'tau_con2'"
    assert "joint_1" not in source.notes[2]
    assert float(source.notes[2].partition("joint_2 is ")[2].split()[0]) == pytest.approx(0.1, abs=0.005)


def test_pendubot_has_one_input(tmp_path):
    options = ImportOptions(angle_offset=[math.pi, 0], columns=["torque=tau_meas1", "torque=none"])
    log = shared("dfki_double_pendulum/pendubot_swingup_400hz.csv")
    (source,) = import_sources([log], tmp_path / "a.db", options)
    data = load_dataset(tmp_path / "a.db")
    assert (data.states.shape[1], data.inputs.shape[1]) == (4, 1)
    assert len(data) > 1900
    assert "'tau_meas2' reaches 1.01" in "".join(source.notes)
    shoulder, elbow = (ModelFit(inputs_per_joint(data, [0]), joint).gains[0] for joint in (0, 1))
    assert shoulder > 0 > elbow  # The elbow folds back when the shoulder pushes.


def test_bag_with_zero_effort_takes_its_commands():
    source = load("iiwa_bag/js_my_bag_1", offset=0.0)
    assert "torque from /effort_controller/commands" in "".join(source.notes)
    assert source.dataset.inputs.shape[1] == 7
    assert np.abs(source.dataset.inputs).max(axis=1).min() > 0
    assert len(source.dataset) < 450  # Of 5.6 s, those before the first command give no tuple.


def test_mcap_with_effort():
    source = load("rover_bag/rosbag", offset=0.0)
    assert len(source.joints) == 10
    assert "torque from the effort field" in source.notes


@pytest.mark.parametrize("name", ["rosbag2/file_compression", "rosbag2/message_compression"])
def test_bag_without_joint_states_lists_its_topics(name):
    with pytest.raises(InputError, match=r"/topic \(std_msgs/msg/String"):
        load(name)
