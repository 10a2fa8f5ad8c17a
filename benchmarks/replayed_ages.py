"""Commission and shield in lock step, with the recorded timing of a real computer.

    python benchmarks/replayed_ages.py pendulum stops cart
    python benchmarks/replayed_ages.py pendulum --traces quiet_100hz --ticks 0 5

The driver acts at once (tick 0), or on ticks of so many ms. Each set is compared with that of an ideal
computer behind the same driver. Then shield.yaml runs under the same trace, against adversarial policies.
"""

import argparse
import itertools
import math
import tempfile
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import yaml
from carried_plants import Lagrangian
from rough.claim import Claim
from rough.drive import Drive
from rough.rig import Rig
from rough.rows import BASE, plant_of
from rough.stops import joint_of

import ccf_controller as ccf
from ccf_controller.control.guarantee.timing import HOLD, Timing
from ccf_controller.runs.settings.scenario import resolve
from sim_pendulum.carried_poles import carried_pole_named

TRACES = Path(__file__).resolve().parents[2] / "shared" / "data" / "state_ages"
GRID = 0.005  # s. The traces' stamps are multiples of this.
TRANSIT = 5e-5  # s from sending a command until the driver has it.
LONGEST_START = 40.0  # s until the handover.
LEAN = 3.0  # s of constant full torque, to each side.


def cycles_of(trace, rate=100.0):
    """Yield for ever each cycle's age, and the steps of the grid until the next. "ideal" has no age."""
    if trace == "ideal":
        return itertools.repeat((0.0, round(1 / rate / GRID)))
    stamps, ages = np.loadtxt(TRACES / f"{trace}.csv", delimiter=",", skiprows=1).T
    return itertools.cycle(zip((ages / 1e3).tolist(), np.round(np.diff(stamps) / GRID).astype(int).tolist()))


def wait_of(age, tick):
    """Return the time from a measurement until the driver takes up its command."""
    return tick * math.ceil((age + TRANSIT) / tick) if tick else age + TRANSIT


class Pendulum:
    """The rough benchmark's base rig, in MuJoCo. ``delay`` is the drive's own."""

    def __init__(self, seed):
        self.plant = plant_of(replace(BASE, rate=1 / GRID), seed)
        self.told = {"torque_limit": BASE.torque_limit}
        self.delay = BASE.delay

    def read(self):
        return [self.plant.read()[1]]

    def advance(self, command, wait):
        self.plant.advance(command, wait)

    def watch(self, config):
        """Take the polygon of this file as the set."""
        values = values_of(config)
        self._k, self._speed, self._reach = values["approach"]
        self._middle = values["angle_offset"] - self.plant.zero
        self.decay_rate = values["decay_rate"]

    def faces(self):
        """Return a row for each true state of the last step. An entry is ±1 on a face of the set.

        The first two are the barriers.
        """
        angles, speeds = np.array(self.plant.motion).T
        angles = (angles - self.plant.sign * self._middle + math.pi) % math.tau - math.pi
        captures = angles + speeds / self._k
        return np.column_stack((captures / self._reach, speeds / self._speed, angles / self._reach))

    def widths(self, result):
        claims = {"region": Claim(result.config, self.plant), "shield": Claim(result.shield, self.plant)}
        return {name: claim.reach(claim.region) for name, claim in claims.items()}

    @property
    def position(self):
        return math.remainder(self.plant.state[0], math.tau)


class BetweenStops(Pendulum):
    def __init__(self, seed):
        self.joint = joint = joint_of("base")
        self.plant = replace(joint, rig=replace(joint.rig, rate=1 / GRID)).plant(seed)
        self.told = {"torque_limit": joint.rig.torque_limit, "stops": joint.stops}
        self.delay = joint.rig.delay

    def watch(self, config):
        super().watch(config)
        self._reach = (self.joint.high - self.joint.low) / 2 - self._reach
        self._middle = math.pi

    def widths(self, result):
        self.watch(result.shield)
        speed = min(self._speed, 2 * self._k * self._reach)
        return {"reach": self._reach, "area": speed * (4 * self._reach - speed / self._k)}

    @property
    def position(self):
        return self.plant.state[0] - math.pi


class Cart:
    """Its set is a box, and no rate of decay is promised."""

    decay_rate = None

    def __init__(self, seed):
        rig = carried_pole_named("cart")
        self.plant = Lagrangian(rig)
        self.told = {name: value for name, value in rig.told.items() if name != "rate"}
        self.delay = rig.physics.command_delay
        self._drive = Drive(Rig(1.0, 1.0, rig.torque_limit, 1 / GRID), 0.0)
        self._steps = 0

    def read(self):
        return self.plant.read()

    def advance(self, command, wait):
        start = self._steps * GRID
        self._drive.send(command, start + wait + self.delay)
        self._steps += 1
        for substep in range(1, round(GRID / self.plant.h) + 1):
            self.plant.advance(self._drive.mean_torque(start + substep * self.plant.h))

    def watch(self, config):
        self._box = values_of(config)["backup"][13:17]

    def faces(self):
        position, angle, *speeds = self.plant.x
        return np.array([(position, math.remainder(angle, math.tau), *speeds)]) / self._box

    def widths(self, result):
        self.watch(result.shield)
        return dict(zip(("track", "angle"), self._box))

    @property
    def position(self):
        return self.plant.x[0]


KINDS = {"pendulum": Pendulum, "stops": BetweenStops, "cart": Cart}


def values_of(config):
    return yaml.safe_load(config.read_text("utf-8"))["/**"]["ros__parameters"]


class Replay:
    """A rig behind a driver with this ``tick``, and a ``loop`` on a computer with this ``trace``."""

    def __init__(self, rig, loop, trace, tick):
        self.rig = rig
        self.steps = 0
        self._loop = loop
        self._cycles = cycles_of(trace)
        self._tick = tick

    def cycle(self, desired=None):
        """Return the decision, its age, and its true delay."""
        age, steps = next(self._cycles)
        decision = self._loop.step(self.steps * GRID, self.rig.read(), desired=desired, age=age)
        wait = wait_of(age, self._tick)
        faces = []
        for step in range(steps):
            self.rig.advance(decision.input.item(), 0.0 if step else wait)
            if desired:
                faces.append(self.rig.faces())
        if desired:
            self.faces = np.vstack(faces)
            self.times = GRID * (self.steps + np.linspace(0, steps, len(self.faces) + 1)[1:])
        self.steps += steps
        return decision, age, wait + self.rig.delay


@dataclass
class Outcome:
    """One commissioning, and the run of its shield.

    Attributes:
        widths: Of its sets by name. ``push`` is how far a constant full torque brought the true position.
        statuses: Of the cycles since the handover.
        outside: Certified cycles in which the true state was outside the set.
        mistimed: Certified cycles whose true delay was not within what the file allows at their age.
        too_fast: Certified cycles in which a barrier rose faster than its decay rate allows.
        gauge: The greatest of any cycle. Above 1, the set was left.
    """

    text: str
    timing: Timing | None = None
    widths: dict = field(default_factory=dict)
    statuses: Counter = field(default_factory=Counter)
    outside: int = 0
    mistimed: int = 0
    too_fast: int = 0
    gauge: float = 0.0


def commission(kind, trace, tick, out):
    rig = KINDS[kind](seed=0)
    experiment = ccf.Commissioning(out=str(out), rate=100.0, **rig.told)
    replay = Replay(rig, experiment, trace, tick)
    while not experiment.done:
        replay.cycle()
    return experiment.design()


def promises(stamps, onsets, certified, timing):
    """Return each certified cycle's stamp, and when its torque began and ended.

    Only a certified cycle vouches for the overrun of the torque before it.
    """
    onsets = np.maximum.accumulate(onsets)
    planned = stamps[:-1] + timing.delay_max + HOLD / timing.rate
    ends = np.where(certified[1:], onsets[1:], np.minimum(onsets[1:], planned))
    return np.array((stamps[:-1], onsets[:-1], ends))[:, certified[:-1] > 0]


def count_spans(times, is_bad, starts, ends):
    """Count the spans from ``starts`` to ``ends`` that hold a bad instant."""
    bad = times[is_bad]
    return int(np.sum(np.searchsorted(bad, ends, "right") > np.searchsorted(bad, starts)))


def rises_too_fast(times, faces, decay_rate):
    """Return for each instant but the last whether ḣ ≤ −decay_rate·h fails next, for a barrier h ≤ 0."""
    rooms = 1 - np.hstack((faces, -faces))
    spare = rooms[1:] - rooms[:-1] * np.exp(-decay_rate * np.diff(times))[:, None]
    return ((spare < 0) & (rooms[:-1] >= 0)).any(axis=1)


def trial(kind, trace, tick, seconds):
    """Commission. Then lean both ways, and switch at random for the rest of so many ``seconds``."""
    with tempfile.TemporaryDirectory() as out:
        result = commission(kind, trace, tick, out)
        outcome = Outcome(str(result).splitlines()[0])
        if not result.proved:
            return outcome
        rig = KINDS[kind](seed=1)
        outcome.widths = rig.widths(result)
        outcome.timing = Timing.from_settings(resolve("hardware", {"config": str(result.shield)}))
        rig.watch(result.shield)
        replay = Replay(rig, ccf.ControlLoop(config=str(result.shield)), trace, tick)
    while replay.cycle()[0].status != "certified" and replay.steps * GRID < LONGEST_START:
        pass
    start = replay.steps
    random = np.random.default_rng(0)
    direction = 1.0
    outcome.widths["push"] = 0.0
    times, faces, cycles = [], [], []
    while (spent := (replay.steps - start) * GRID) < seconds:
        if spent < 2 * LEAN:
            direction = 1.0 if spent < LEAN else -1.0
            outcome.widths["push"] = max(outcome.widths["push"], abs(rig.position))
        elif random.random() < 0.1:
            direction = -direction
        now = replay.steps * GRID
        decision, age, delay = replay.cycle([direction * np.max(rig.told["torque_limit"])])
        outcome.statuses[str(decision.status)] += 1
        times.append(replay.times)
        faces.append(replay.faces)
        cycles.append((now, now + delay, decision.status == "certified"))
        if decision.status == "certified":
            earliest, latest = outcome.timing.onset(age, age)
            # A delay that is steadily off by a few percent of a period is within position_error.
            outcome.mistimed += not earliest - 2e-4 <= delay <= latest + 2e-4
    times = np.concatenate(times)
    faces = np.vstack(faces)
    gauges = np.abs(faces).max(axis=1)
    stamps, onsets, ends = promises(*np.transpose(cycles), outcome.timing)
    outcome.gauge = gauges.max()
    outcome.outside = count_spans(times, gauges > 1, stamps, ends)
    if rig.decay_rate:
        is_too_fast = rises_too_fast(times, faces[:, :2], rig.decay_rate)
        outcome.too_fast = count_spans(times[:-1], is_too_fast, onsets, ends)
    return outcome


def line(outcome, ideal):
    if not (timing := outcome.timing):
        return outcome.text
    driver = (
        f"tick {1e3 * timing.tick.period:g}" if timing.tick else "at once" if timing.drive else "constant"
    )
    widths = ", ".join(
        f"{name} {width:.3f} ({width / ideal.widths.get(name, math.nan):.0%})"
        for name, width in outcome.widths.items()
    )
    cycles = outcome.statuses.total()
    shares = ", ".join(f"{count / cycles:.1%} {status}" for status, count in outcome.statuses.most_common())
    return (
        f"{driver}, delay {1e3 * timing.delay_min:.1f} to {1e3 * timing.delay_max:.1f} ms, age_max "
        f"{1e3 * timing.age_max:.1f} ms; {widths}\n{'':36}{shares}; gauge {outcome.gauge:.2f}; "
        f"of the certified, {outcome.outside} outside, {outcome.too_fast} too fast, "
        f"{outcome.mistimed} mistimed"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("kinds", nargs="+", choices=KINDS)
    parser.add_argument("--traces", nargs="+", default=["quiet_100hz", "overloaded_100hz"])
    parser.add_argument("--ticks", nargs="+", type=float, default=[0, 1, 2, 5, 10], help="ms")
    parser.add_argument("--seconds", type=float, default=30.0, help="of adversarial policies")
    arguments = parser.parse_args()
    for kind, tick in itertools.product(arguments.kinds, arguments.ticks):
        outcomes = {}
        for trace in ("ideal", *arguments.traces):
            seconds = 2 * LEAN if trace == "ideal" else arguments.seconds
            outcomes[trace] = trial(kind, trace, tick / 1e3, seconds)
            print(f"{kind:9}{tick:3g} ms  {trace:18}{line(outcomes[trace], outcomes['ideal'])}", flush=True)


if __name__ == "__main__":
    main()
