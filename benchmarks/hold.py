"""How far a torque that is held for 10 ms carries the state over a certified boundary, by hold_margin."""

from dataclasses import replace

import numpy as np
from closed_loop import PLANT, robust, scattered

from ccf_controller.control.task import Task
from ccf_controller.runs.settings.scenario import resolve
from ccf_controller.runs.start.grids import paper_grid
from sim_pendulum.simulator import Simulator

SETTINGS = resolve("safety", {})
(BARRIER,) = Task.from_settings(SETTINGS).certificates
MARGINS = (0.0, 0.055)


def hold(simulator, torque):
    """Hold for 10 ms, and return the greatest h at the middle and the end."""
    values = []
    for _ in range(2):
        simulator.step(torque)
        values.append(BARRIER.value(simulator.state))
    return max(values)


def single_holds(controller):
    peaks = []
    for x in np.random.default_rng(0).uniform(-0.42, 0.42, (20_000, 2)):
        for desired in (-10.0, 10.0) if BARRIER.value(x) <= 0 else ():
            decision = controller.solve(x, [desired])
            if decision.status == "certified":
                peaks.append(
                    hold(Simulator(PLANT, 0.005, replace(SETTINGS, initial_state=x)), decision.input)
                )
    leaving = np.count_nonzero(np.array(peaks) > 0)
    return f"{leaving} of {len(peaks)} certified holds leave; greatest h {max(peaks):+.4f}"


def hostile_runs(controller):
    """100 runs of 10 s. Odd seeds ask for random torques, even ones for torques that raise h."""
    peaks = []
    uncertified = 0
    for seed in range(100):
        simulator = Simulator(PLANT, 0.005, SETTINGS)
        values = []
        for size in np.random.default_rng(seed).uniform(-10, 10, 1000):
            outward = abs(size) * np.sign(BARRIER.gradient(simulator.state)[1])
            decision = controller.solve(simulator.state, [size if seed % 2 else outward])
            uncertified += decision.status != "certified" and max(values, default=-1) <= 0
            values.append(hold(simulator, decision.input))
        peaks.append(max(values))
    return (
        f"{np.count_nonzero(np.array(peaks) > 0)} of 100 runs leave; greatest h {max(peaks):+.4f}; "
        f"{uncertified} cycles uncertified before leaving"
    )


def main():
    grid = paper_grid(PLANT, "safety", "dense")
    wide = scattered(20_000, (-0.45, -0.45, -10), (0.45, 0.45, 10))
    for title, experiment, data, changes in (
        ("safety scenario", hostile_runs, grid, {}),
        ("data everywhere, decay_rate 20", hostile_runs, wide, {"decay_rate": 20}),
        ("data everywhere, single holds", single_holds, wide, {}),
    ):
        for margin in MARGINS:
            controller = robust(data, "safety", hold_margin=margin, **changes)
            print(f"{title}, hold_margin {margin}: {experiment(controller)}")


if __name__ == "__main__":
    main()
