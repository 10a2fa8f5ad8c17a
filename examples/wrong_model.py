"""Print settings that make a rig file's model take the motor for four times as strong as it is.

    python examples/wrong_model.py rig/rig.yaml > wrong.yaml

The data show an error of the gain that is the same everywhere exactly, so the robust controller and its proof
are none the worse for it. The nominal controller trusts the model, and drops the pendulum.
"""

import sys

import yaml

with open(sys.argv[1], encoding="utf-8") as file:
    rig = yaml.safe_load(file)["/**"]["ros__parameters"]
print(yaml.safe_dump({name: rig[name] / 4 for name in ("mass", "damping")}), end="")
