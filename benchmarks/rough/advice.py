"""Does the report's first advice help? Commission a rough rig, change it as advised, and commission again.

    python -m rough.advice 1000 1039

It has helped if a rig that had no region has one, or if region over the root of the level has grown, with
both as the area of their ellipse.
"""

import argparse
import math
import multiprocessing
import re
import tempfile
from dataclasses import replace

import numpy as np
import yaml

from ccf_controller.design import ellipse as advice

from .family import rough
from .harness import commission

# What an owner would do: a factor on each of these.
CHANGES = {
    advice.TORQUE: {"torque_limit": 1.25},
    advice.DISTURBANCE: dict.fromkeys(
        ("dry", "load_friction", "cogging", "dead_band", "sag", "torque_step"), 0.5
    ),
    advice.ENCODER: {"encoder_steps": 2, "encoder_noise": 0.5},
    advice.PLAY: {"backlash": 0.5, "belt": 2, "lag": 0.5},
    advice.DELAY: {"delay": 0.5, "lag": 0.5},
    advice.JITTER: {"drive_jitter": 0.5},
    advice.RATE: {"rate": 2, "stamp_error": 0.5},
}


def outcome(rig):
    """Return the logarithm of that ratio, and the advice."""
    with tempfile.TemporaryDirectory() as folder:
        result = commission(rig, folder)
        size = -math.inf
        if result.proved:
            with open(result.config, encoding="utf-8") as file:
                values = yaml.safe_load(file)["/**"]["ros__parameters"]
            width = math.sqrt(np.linalg.det(np.reshape(values["certificate_matrix"], (2, 2))))
            size = math.log(values["region"] / width) - math.log(values["level"] / width) / 2
    told = re.search(r"would help +(.*)", result.text)
    return size, told and told[1]


def follow(seed):
    before, words = outcome(rig := rough(seed))
    if not words:
        return seed, None, before, before
    changed = replace(rig, **{name: factor * getattr(rig, name) for name, factor in CHANGES[words].items()})
    return seed, words, before, outcome(changed)[0]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("first", type=int)
    parser.add_argument("last", type=int)
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    helped = []
    with multiprocessing.Pool(arguments.jobs) as pool:
        for seed, words, before, after in pool.imap(follow, range(arguments.first, arguments.last + 1)):
            print(f"{seed}: {before:+.2f} to {after:+.2f}  {words or 'no advice'}", flush=True)
            helped += [after > before] if words else []
    print(f"\nit helped in {sum(helped)} of the {len(helped)} rigs that got advice")


if __name__ == "__main__":
    main()
