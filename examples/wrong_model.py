"""Print settings that make a file's model take the motor for four times as strong as it is.

    python examples/wrong_model.py rig/shield.yaml > wrong.yaml

The file may also be a rig.yaml. The recorded tuples show exactly such an error of the gain, which is the same
everywhere, so the robust controller and its proof are none the worse for it. The nominal controller trusts
the model, and drops the pendulum.
"""

import sys

import yaml

with open(sys.argv[1], encoding="utf-8") as file:
    rig = yaml.safe_load(file)["/**"]["ros__parameters"]
print(yaml.safe_dump({name: rig[name] / 4 for name in ("mass", "damping")}), end="")
