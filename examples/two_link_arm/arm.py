"""A two-link arm in a vertical plane, whose model does not know the payload in its hand.

q = 0 is the upper arm straight up and the forearm horizontal. x = (q₁, q₂, q̇₁, q̇₂).
"""

import math

import numpy as np

import ccf_controller as ccf

LINK_MASS, LINK_LENGTH, ROTOR_INERTIA, GRAVITY = 1.0, 0.4, 0.5, 9.81


class Arm:
    """M(q)q̈ + h(q, q̇) = u, with each link's mass at its end."""

    # For guarantee:=continuous: the most that the model's accelerations, and its input gains, change with
    # each coordinate. They hold with angles within 0.6 rad and speeds within 1.5 rad/s.
    drift_slopes = [[9.2, 3.0, 0.7, 1.1], [6.1, 4.2, 0.9, 0.3]]
    actuation_slopes = [[0.0, 0.39, 0.0, 0.0], [0.0, 0.22, 0.0, 0.0]]

    def __init__(self, payload: float) -> None:
        self.hand = LINK_MASS + payload

    def inverse_inertia(self, x: np.ndarray) -> np.ndarray:
        forearm = self.hand * LINK_LENGTH**2
        coupling = forearm * (1 - math.sin(x[1]))
        shoulder = LINK_MASS * LINK_LENGTH**2 + 2 * coupling + ROTOR_INERTIA
        elbow = forearm + ROTOR_INERTIA
        return np.array([[elbow, -coupling], [-coupling, shoulder]]) / (shoulder * elbow - coupling**2)

    def drift(self, x: np.ndarray) -> np.ndarray:
        swing = self.hand * LINK_LENGTH**2 * math.cos(x[1])
        upper = (LINK_MASS + self.hand) * GRAVITY * LINK_LENGTH * math.sin(x[0])
        fore = self.hand * GRAVITY * LINK_LENGTH * math.cos(x[0] + x[1])
        torque = [upper + fore + swing * x[3] * (2 * x[2] + x[3]), fore - swing * x[2] ** 2]
        return np.concatenate((x[2:], self.inverse_inertia(x) @ torque))

    def actuation(self, x: np.ndarray) -> np.ndarray:
        return np.vstack((np.zeros((2, 2)), self.inverse_inertia(x)))


model = Arm(payload=0.0)
plant = Arm(payload=0.4)  # Only the simulator uses it.

# The safe set must hold. Coming home is only wished for.
safe_set = ccf.lyapunov_certificate(kp=[4, 4], kd=[4, 4], level=0.1)
home = ccf.lyapunov_certificate(kp=[4, 4], kd=[4, 4], weight=10.0)
certificates = [safe_set, home]

# The true state is never known exactly, so continuous needs a certificate that falls faster.
for_the_real_loop = ccf.QuadraticCertificate(np.kron([[13, 3], [3, 1]], np.eye(2)), level=0.35, rate=4.0)


def reach(x: np.ndarray) -> np.ndarray:
    """Computed torque on the model, towards a pose outside the safe set."""
    acceleration = 4 * (np.array([0.4, 0.3]) - x[:2]) - 4 * x[2:]
    return np.linalg.solve(model.inverse_inertia(x), acceleration - model.drift(x)[2:])
