"""Learn from a small patch of data around upright, and draw the certified area before and after.

python examples/learning.py OUT [simulate|run]
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ccf_controller as ccf

BARRIER = ccf.lyapunov_certificate(kp=0.5, kd=3**0.5 / 2, level=0.2)
BOUNDS = ccf.Uncertainty(lipschitz_f=3.2, lipschitz_g=1.875577, rows=[1])
AXIS = np.linspace(-0.43, 0.43, 120)


def draw(axes, title, stores):
    """Draw where some torque is certified, and return that share of the safe set."""
    parts = [ccf.load_dataset(store) for store in stores]
    fields = ("states", "inputs", "derivatives", "noise")
    data = ccf.Dataset(*(np.concatenate([getattr(part, field) for part in parts]) for field in fields))
    controller = ccf.RobustController(ccf.Pendulum(), BARRIER, data, BOUNDS, input_limits=(-10, 10))
    certified = np.full((len(AXIS), len(AXIS)), np.nan)
    for row, column in np.ndindex(certified.shape):
        x = np.array([AXIS[column], AXIS[row]])
        if BARRIER.value(x) <= 0:
            certified[row, column] = controller.solve(x, [0.0]).status == "certified"
    share = np.nanmean(certified)
    axes.pcolormesh(AXIS, AXIS, certified, cmap="RdYlGn", vmin=-0.6, vmax=1.4)
    axes.plot(*data.states.T, "k.", markersize=1)
    axes.set(
        title=f"{title}: {share:.1%} certified (green), {len(data)} tuples",
        xlabel="θ [rad]",
        ylabel="dθ/dt [rad/s]",
    )
    return share


def main(out, how="simulate"):
    out, command = Path(out), [sys.executable, "-m", "ccf_controller"]
    patch, learned = out / "patch" / "dataset.db", out / "learning" / "dataset.db"
    wobble = ["sweep_min:=0", "sweep_max:=0", "excitation:=0.1", "duration:=2"]
    subprocess.run([*command, "simulate", "collect", "--out", patch.parent, "-p", *wobble], check=True)
    settings = [f"config:={Path(__file__).with_suffix('.yaml')}", f"dataset:={patch}"]
    subprocess.run([*command, how, "safety", "--out", learned.parent, "-p", *settings], check=True)
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    before, after = draw(left, "before", [patch]), draw(right, "after", [patch, learned])
    figure.savefig(out / "learning.png", dpi=100)
    print(f"certified share of the safe set: {before:.3f} before, {after:.3f} after")


if __name__ == "__main__":
    main(*sys.argv[1:])
