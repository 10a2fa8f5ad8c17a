"""A seeded storm of faults on the controller, the logger and the watchdog, seen from outside.

The nodes have their default timeouts. One event follows another, over a link that loses, delays, reorders and
repeats messages in both directions. Only one node is down at a time, as the documented timeouts assume.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from closed_loop import isolate, scattered, stored
from faulty_driver import LATEST, FaultyDriver, false_tuples

import ccf_controller as ccf

NODES = ("controller", "logger", "watchdog")
EVENTS = (
    "pause",
    "clock reset",
    "gripper",
    "rival",
    *(f"{how} {n}" for how in ("stop", "kill") for n in NODES),
)


class Storm:
    """Each event waits for its outcome, and raises ``TimeoutError`` if that does not come."""

    def __init__(self, folder, seed):
        self.store, self.folder, self.events = Path(folder, "logged.db"), Path(folder), Counter()
        data = stored(scattered(20_000, (-1, -2, -10), (1, 2, 10)), Path(folder, "data.db"))
        self._parameters = {
            "controller": [
                f"dataset:={data}",
                "await_watchdog:=true",
                "check_stamps:=false",
                "excitation:=0.5",
            ],
            "logger": [f"store:={self.store}"],
            "watchdog": [],
        }
        self._random, self.driver, self._nodes = np.random.default_rng(seed), FaultyDriver(seed), {}
        for kind in NODES:
            self._start(kind)

    def _start(self, kind):
        words = [word for parameter in self._parameters[kind] for word in ("-p", parameter)]
        with open(self.folder / f"{kind}.log", "a") as log:
            command = [sys.executable, "-m", "ccf_controller.nodes", kind, "--ros-args", *words]
            self._nodes[kind] = subprocess.Popen(command, stderr=log)

    def _await(self, condition, what):
        give_up = time.monotonic() + 90
        while not condition():
            if time.monotonic() > give_up:
                logs = "".join((self.folder / f"{kind}.log").read_text()[-1000:] for kind in NODES)
                raise TimeoutError(f"no {what} during: {self.driver.event}\n{logs}")
            time.sleep(0.005)

    def _await_control(self):
        count = self.driver.counts["torques"]
        self._await(lambda: self.driver.counts["torques"] > count + 30, "control")

    def _await_zero(self):
        self._await(lambda: self.driver.applied.torque == self.driver.sent.torque == 0, "zero")

    def _await_listener(self, kind):
        peers = self.driver.node.get_subscriptions_info_by_topic
        topic = "/effort_controller/commands"
        known = {bytes(peer.endpoint_gid) for peer in peers(topic)}
        self._start(kind)
        self._await(lambda: any(bytes(peer.endpoint_gid) not in known for peer in peers(topic)), kind)
        if kind == "watchdog":  # It is back once it says that it is connected to the controller and to us.
            list(self.driver.watchdog_ready.take())
            self._await(lambda: list(self.driver.watchdog_ready.take()), "greeting")
        time.sleep(1.0)

    def happen(self, event):
        driver, (how, _, kind), length = self.driver, event.partition(" "), self._random.uniform(0.2, 1.0)
        self._await_control()
        before = driver.event.partition(", after")[0]
        driver.event, driver.mishap = f"{event}, after {before}", self._random.choice([0.0, 0.03, 0.1])
        self.events[event] += 1
        time.sleep(self._random.uniform(0.5, 1.5))
        if event == "clock reset":
            driver.clock_offset += self._random.choice([-0.2, -30.0, 1000.0])
        elif how == "kill":
            self._nodes[kind].kill()
            self._nodes[kind].wait()
            if kind == "controller":
                self._await_zero()
                self._start(kind)
            else:
                self._await_listener(kind)
        elif how == "stop":
            self._nodes[kind].send_signal(signal.SIGSTOP)
            self._await_zero() if kind == "controller" else self._await_control()
            time.sleep(length)
            self._nodes[kind].send_signal(signal.SIGCONT)
        else:
            flag = "paused" if event == "pause" else event
            setattr(driver, flag, True)
            self._await_control() if event == "gripper" else self._await_zero()
            time.sleep(length)
            setattr(driver, flag, False)
        self._await_control()

    def blow(self, seconds):
        """Go through all events in random order, again and again until ``seconds`` have passed."""
        end = time.monotonic() + seconds
        while not self.events or time.monotonic() < end:
            for event in self._random.permutation(EVENTS):
                self.happen(str(event))

    def close(self):
        self.driver.event, self.driver.mishap = "end", 0.0
        for node in self._nodes.values():
            node.send_signal(signal.SIGCONT)
            node.terminate()
            node.wait()
        time.sleep(0.1)
        self.driver.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    isolate(os.environ)
    with tempfile.TemporaryDirectory() as folder:
        with contextlib.closing(Storm(folder, arguments.seed)) as storm:
            storm.blow(arguments.seconds)
        data, driver = ccf.load_dataset(storm.store), storm.driver
        print("events:", dict(storm.events))
        print("messages:", dict(driver.counts))
        for where, standing in (("as sent", driver.sent), ("at the motor", driver.applied)):
            print(f"longest standing torque, {where}: {1e3 * standing.longest:.1f} ms ({standing.cause})")
        for since, length, event in driver.sent.over:
            stalled = sum(took for t, took in driver.own_stalls if since - took < t < since + length)
            print(f"  {1e3 * length:.0f} ms ({event}), this observer stalled for {1e3 * stalled:.0f} ms")
        print(f"the link itself delays by up to {1e3 * LATEST:g} ms, and each zero that it loses adds 20 ms")
        print(f"tuples that break their bound: {false_tuples(data)} of {len(data)}")


if __name__ == "__main__":
    main()
