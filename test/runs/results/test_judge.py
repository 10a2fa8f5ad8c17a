import numpy as np

from ccf_controller.runs.results.judge import is_released
from sim_pendulum.parameters import Physics
from sim_pendulum.plant import TruePendulum
from sim_pendulum.simulator import Simulator
from sim_pendulum.truth import Truth, TruthLog


def test_a_plant_that_is_held_for_a_late_first_command_is_not_yet_released():
    simulator = Simulator(TruePendulum(), 0.01, Physics())
    log = TruthLog(simulator)
    stamps = 100 + np.arange(4) / 100
    for k, stamp in enumerate(stamps):
        log.measured(stamp)
        if k >= 2:
            simulator.step(np.ones(1))
            log.stepped()
    truth = Truth.from_numbers(np.array(log.numbers), 1)
    assert is_released(truth, stamps).tolist() == [False, False, True, True]
