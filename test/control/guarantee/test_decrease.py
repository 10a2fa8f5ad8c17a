"""The bound on Ċ + α(C) contains the true value, for each kind of certificate."""

import math

import numpy as np
import pytest
from support.known_plants import Coupled, Plant, TrueMotion, corners, excess

import ccf_controller as ccf
from ccf_controller.control.compiler import allocate
from ccf_controller.control.guarantee.kernel.hold import Conditions, greatest_excess
from ccf_controller.control.guarantee.kernel.local_model import Interval, joint_sizes
from ccf_controller.control.guarantee.safety_filter import SafetyFilter, pose
from ccf_controller.core.certificate import LinearCertificate


def random_box(random, size):
    """Its middle and its width are of unrelated sizes, so that each term is at times the only large one."""
    middle = random.normal(size=size) * random.choice((0.0, 0.1, 1.0, 10.0))
    half = random.random(size) * random.choice((0.0, 0.01, 1.0))
    return Interval(middle - half, middle + half)


def quadratic(random, n):
    root = random.normal(size=(n, n))
    return ccf.QuadraticCertificate(root @ root.T, random.normal(), random.choice((0.0, 1.0, 30.0)))


def linear(random, n):
    return LinearCertificate(random.normal(size=n), random.normal(), *random.uniform(0, 5, 2))


@pytest.mark.parametrize("joints", [1, 2])
@pytest.mark.parametrize("kind", [quadratic, linear])
def test_bound(kind, joints):
    random = np.random.default_rng(joints)
    n = 2 * joints
    gaps = []
    for _ in range(200):
        certificate = kind(random, n)
        conditions = allocate(Conditions, joint_sizes(joints, certificates=1))
        pose(conditions, 0, certificate)
        conditions.origin[:joints] = math.tau * random.integers(-1, 2, joints)
        box = random_box(random, n)
        pushes = random_box(random, joints)
        states = [*corners(*box), *random.uniform(*box, (4, n))]
        true = max(excess(certificate, x, np.append(x[joints:], a)) for x in states for a in corners(*pushes))
        turned = Interval(box.low + conditions.origin, box.high + conditions.origin)
        gaps.append(greatest_excess(conditions, 0, turned, pushes) - true)
    assert min(gaps) >= -1e-8
    assert np.median(gaps) < 0.01


def bowl(n, tilt, rate):
    """A certificate of one's own that bends in every direction as much as it says."""
    return ccf.Certificate(
        lambda x: x @ x / 2 + tilt * x[n // 2 :].sum() - 1e3, lambda x: x + tilt * (np.arange(n) >= n // 2),
        lambda c: rate * c, curvature=1.0,
    )  # fmt: skip


def decide_from_rest(plant, certificates, torque):
    """Adopt each in turn. Return the last one's margin, and the true one over the longest hold."""
    joints = plant.joints
    estimator = plant.estimator()
    shield = SafetyFilter(estimator, 1)
    rest = np.zeros(2 * joints)
    for certificate in certificates:
        shield.adopt(plant.task([certificate]))
    estimator.observe(-0.01, rest, [math.nan] * joints)
    estimator.sent(np.zeros(joints), 0.0)
    estimator.observe(0.0, rest, [math.nan] * joints)
    decision = shield.solve(np.full(joints, torque))
    truth = TrueMotion(plant, rest)
    truth.command(decision.input, 0.0)
    truth.advance(0.0125)
    assert decision.status == "certified"
    assert np.all(decision.input == torque)
    return decision.margin, -truth.worst(0, certificates[-1])


@pytest.mark.parametrize("joints", [1, 2])
@pytest.mark.parametrize(
    ("tilt", "rate"), [(0, 0.1), (5, 0.3), (0, 1e3), (5, 1e3)], ids=["bend", "slope", "bent_rise", "rise"]
)
def test_own_certificate(joints, tilt, rate):
    margin, true = decide_from_rest(Plant(Coupled(joints)), [bowl(2 * joints, tilt, rate)], 2.0)
    assert true - 1e-3 * abs(true) - 0.1 <= margin <= true + 1e-6


KINDS = {
    "quadratic": ccf.QuadraticCertificate(np.eye(2), 100.0, 1.0),
    "linear": LinearCertificate(np.array([-1.0, -1.0]), 100.0, 1.0, 1.0),
    "own": bowl(2, 5, 0.3),
}


@pytest.mark.parametrize("before", KINDS)
@pytest.mark.parametrize("after", KINDS)
def test_a_certificate_leaves_nothing_behind_for_one_of_another_kind(before, after):
    margin, true = decide_from_rest(Plant(Coupled()), [KINDS[before], KINDS[after]], 2.0)
    assert true - 0.2 <= margin <= true + 1e-6
