"""The safe set of a cart or a rotary pendulum, read from the settings and proved anew."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache

import numpy as np

from ...core.arrays import Array
from ...core.certificate import CertificateLike, QuadraticCertificate
from ...core.errors import InputError
from ...core.settings import GuaranteeSettings
from ..guarantee.timing import Timing
from .model import CarriedPole
from .tube import BACKUP_SIZE, OUTPUTS, Backup, NoProof, Tube
from .upright import NEAR, Upright

NO_FACES = np.zeros((0, 4))
_ELLIPSOID_BACKUP_SIZE = 7  # The numbers in the setting ``backup`` of a file whose region is an ellipsoid.
_ITERATIONS = 4  # Of the search for such a file, which is made as it is loaded.
_INSCRIBED = math.cos(math.pi / 8) ** 2  # A unit vector has at least this along one of the ``_directions``.
_POLICY = 0.99  # The greatest share of the room that a policy gets.
_RESTING = 0.98  # The share of that at which the backup controller comes to rest at the furthest.
_TURN = np.linspace(0, math.tau, 49)
_CIRCLE = np.column_stack((np.cos(_TURN), np.sin(_TURN)))
_SQUARE = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1), (1, 1)])


class PoleShield:
    """A proved tube, and the share of its room that a policy gets.

    It is also the task's certificate: ``value`` is not positive in the region, which the true state never
    leaves. That is the tube's box, or the ellipsoid xᵀ·``ellipsoid``·x ≤ 1 if the file states one.

    Attributes:
        rows: A plan is safe if |rows·(n, r)| ≤ 1, for its nominal state n and its set-point r.
        fastest: The greatest speeds that the estimate can have in the region.
        reach: The furthest set-point that the backup controller takes.
    """

    promises_decay = False

    def __init__(self, tube: Tube, share: float, ellipsoid: Array | None = None) -> None:
        self.tube = tube
        self.share = _POLICY * share
        self.fastest = tube.limits[2:4] + tube.error[2:]
        self._ellipsoid = ellipsoid
        resting = np.broadcast_to(tube.resting, tube.room.shape)
        self.rows = (np.dstack((tube.rows, resting)) / tube.room[:, :, None]).reshape(-1, 6)
        self.reach = float(_RESTING * self.share / abs(self.rows[:, 5]).max())

    @classmethod
    def checked(
        cls, settings: GuaranteeSettings, model: CarriedPole, certificates: list[CertificateLike]
    ) -> PoleShield:
        """Take nothing on trust: prove the region under these very settings."""
        region = settings.region
        certificate, *others = certificates
        has_backup = len(settings.backup) in (BACKUP_SIZE, _ELLIPSOID_BACKUP_SIZE)
        if others or type(certificate) is not QuadraticCertificate or not has_backup or not region:
            raise InputError(
                "guarantee continuous needs the backup and the region of a rig.yaml, and its quadratic "
                f"certificate, for kind {settings.kind}"
            )
        level = certificate.level
        if level > region:
            raise InputError(f"level {level:g} is above region {region:g}, beyond which nothing is proved")
        limit = settings.per_input(settings.torque_limit)[0]
        if min(settings.position_error) < 0 or settings.delay_max < 0:
            raise InputError(
                f"kind {settings.kind} needs position_error and delay_max, as commissioning gives them"
            )
        upright = Upright(
            model, limit, *map(settings.per_joint, (settings.disturbance, settings.position_error))
        )
        timing = Timing.from_settings(settings)
        ellipsoid = None
        try:
            if len(settings.backup) == BACKUP_SIZE:
                tube = _stated_tube(upright, timing, Backup.from_numbers(settings.backup), region)
            else:
                ellipsoid = certificate.P / region
                tube = _tube_within(upright, timing, *ellipsoid.flat)
            _check(tube, settings.stop_angles)
        except (NoProof, np.linalg.LinAlgError) as error:
            raise InputError(f"region {region:g} is not proved under these settings: {error}") from None
        return cls(tube, math.sqrt(level / region), ellipsoid)

    def value(self, x: Array) -> float:
        """Return the square of the factor by which the region must be scaled to reach ``x``, less 1."""
        return float(self.gradient(x) @ x / 2 - 1)

    def gradient(self, x: Array) -> Array:
        """Return the gradient of ``value``."""
        if self._ellipsoid is not None:
            return 2 * self._ellipsoid @ x
        box = self.tube.limits[:4]
        is_nearest = np.arange(4) == np.argmax(abs(x) / box)
        return np.where(is_nearest, 2 * x / box**2, 0.0)

    def comparison(self, value: float) -> float:
        """Return 0: no rate is promised."""
        return 0.0

    def outlines(self, axes: list[int]) -> dict[str, Array]:
        """Return the shadows on the plane of x[axes] of the region, and of what is open to a policy."""
        from scipy.optimize import linprog

        if self._ellipsoid is None:
            region = _SQUARE * self.tube.limits[axes]
        else:
            region = _CIRCLE @ np.linalg.cholesky(np.linalg.inv(self._ellipsoid)[np.ix_(axes, axes)]).T
        to_state = np.eye(4, 6)
        to_state[0, 5] = 1.0  # The nominal position counts from the set-point.
        shadow = to_state[axes]
        rows = np.vstack((self.rows, -self.rows))
        directions = _CIRCLE[: len(_CIRCLE) // 2] / abs(region).max(axis=0)
        corners = [linprog(-d @ shadow, rows, np.ones(len(rows)), bounds=(None, None)).x for d in directions]
        half = self.share * np.array(corners) @ shadow.T
        return {"region": region, "safe": np.vstack((half, -half, half[:1]))}


def _stated_tube(upright: Upright, timing: Timing, backup: Backup, region: float) -> Tube:
    if region != 1:
        raise NoProof("the backup's box is region 1")
    if backup.box.min() <= 0 or backup.stall < 0 or backup.reserve < 0:
        raise NoProof("backup has a size or a time that is not positive")
    return Tube(upright, timing, backup, NO_FACES)


@lru_cache(maxsize=4)
def _tube_within(upright: Upright, timing: Timing, *entries: float) -> Tube:
    """Search for a backup controller that keeps a polytope inside the ellipsoid with these ``entries``."""
    from .search import BackupSearch

    ellipsoid = np.reshape(entries, (4, 4))
    faces = _directions() @ np.linalg.cholesky(ellipsoid).T / _INSCRIBED
    extents = np.minimum(np.sqrt(np.linalg.inv(ellipsoid).diagonal()), (math.inf, NEAR, math.inf, math.inf))
    tube = BackupSearch(upright, timing, extents, faces).run(_ITERATIONS)
    if tube is None:
        raise NoProof("the errors are too great for any backup controller")
    return tube


def _directions() -> Array:
    """Return 24 evenly spread unit vectors, of which no two are opposite."""
    vectors = [v for v in itertools.product((1, 0, -1), repeat=4) if v > (0, 0, 0, 0) and v.count(0) != 1]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def limit_name(tube: Tube, output: int) -> str:
    """Name the limit of one of the tube's outputs."""
    if output >= len(OUTPUTS):
        return "the region's ellipsoid"
    return f"the safe set's limit of {tube.limits[output]:.3g} on {OUTPUTS[output]}"


def _check(tube: Tube, stops: tuple[float, float] | None) -> None:
    """Raise unless the tube fits into its box, and the region into the rig's limits."""
    if not tube.room.min() > 0:
        raise NoProof(
            f"the errors alone can take it beyond {limit_name(tube, tube.used.max(axis=0).argmax())}"
        )
    command = tube.limits[4] + abs(tube.upright.model.offset)
    if command > tube.upright.limit * (1 + 1e-12):
        raise NoProof(f"it needs a torque_limit of {command:.5g} or more")
    if stops and tube.limits[0] >= min(-stops[0], stops[1]):
        raise NoProof("it reaches a stop")
