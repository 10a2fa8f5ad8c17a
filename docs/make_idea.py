"""Draw images/idea.png: how recorded tuples decide which torques are safe at one state."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog

import ccf_controller as ccf

STATE = np.array([0.5, 0.1])
RECORDED_STATES = np.array([[0.45, 0.0], [0.55, 0.1], [0.52, 0.2], [0.4, 0.1]])
RECORDED_TORQUES = np.array([-7.0, -3.0, 1.0, 4.0])

model = ccf.Pendulum(mass=0.63, length=0.63)
plant = ccf.Pendulum(mass=1.1, length=0.7)
bounds = ccf.Uncertainty(lipschitz_f=2.0, lipschitz_g=1.5, noise=0.5, rows=[1])
certificate = ccf.lyapunov_certificate(kp=0.5, kd=0.866)


def derivative(system, x, torque):
    return system.drift(x) + system.actuation(x)[:, 0] * torque


def accelerations(system, torques):
    return np.array([derivative(system, STATE, torque)[1] for torque in torques])


recorded = np.array([derivative(plant, x, u) for x, u in zip(RECORDED_STATES, RECORDED_TORQUES)])
residuals = recorded[:, 1] - [derivative(model, x, u)[1] for x, u in zip(RECORDED_STATES, RECORDED_TORQUES)]
centres = accelerations(model, RECORDED_TORQUES) + residuals
distances = np.linalg.norm(RECORDED_STATES - STATE, axis=1)
radii = (bounds.lipschitz_f + bounds.lipschitz_g * np.abs(RECORDED_TORQUES)) * distances + bounds.noise
lines = np.column_stack((np.ones(len(radii)), RECORDED_TORQUES))
through_every_bar = {
    "A_ub": np.vstack((lines, -lines)),
    "b_ub": np.append(centres + radii, radii - centres),
    "bounds": (None, None),
}
torques = np.linspace(-10, 6, 81)
lowest = [linprog([1, torque], **through_every_bar).fun for torque in torques]
highest = [-linprog([-1, -torque], **through_every_bar).fun for torque in torques]

gradient = certificate.gradient(STATE)
demand = -(certificate.comparison(certificate.value(STATE)) + gradient[0] * STATE[1]) / gradient[1]
data = ccf.Dataset(RECORDED_STATES, RECORDED_TORQUES[:, None], recorded)
chosen = ccf.RobustController(model, certificate, data, bounds).solve(STATE, [0.0]).input[0]
trusting = np.interp(demand, accelerations(model, torques), torques)

figure = Figure(figsize=(8, 4.6), layout="constrained")
axes = figure.subplots()
axes.fill_between(torques, lowest, highest, color="C0", alpha=0.25, label="all that the data allow")
axes.errorbar(RECORDED_TORQUES, centres, radii, fmt="o", capsize=4, label="tuples from nearby states")
axes.plot(torques, accelerations(model, torques), "--", color="C3", label="the model, which is wrong")
axes.axhline(demand, color="k", label="the certificate asks for less than this")
axes.plot(
    [-10, chosen], [demand] * 2, color="C2", linewidth=7, solid_capstyle="butt", label="certified torques"
)
arrow = {"arrowstyle": "->"}
axes.annotate("the robust controller's torque", (chosen, demand), (-9.6, 8), arrowprops=arrow)
axes.annotate(
    "a controller that trusts the\nmodel pushes too little", (trusting, demand), (-0.5, -10), arrowprops=arrow
)
axes.set(
    xlabel="torque [N·m]", ylabel="acceleration at the present state [rad/s²]", xlim=(-10, 6), ylim=(-15, 25)
)
axes.legend(loc="upper left")
figure.savefig(Path(__file__).with_name("images") / "idea.png", dpi=100)
