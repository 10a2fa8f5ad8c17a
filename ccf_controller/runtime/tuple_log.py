"""The logger's work, from samples to the store, for the node and the offline loop."""

from __future__ import annotations

import os

from ..core.errors import InputError
from ..core.settings import LoggerSettings
from ..data.store import Store
from ..data.stream import TupleStream

_START_UP = 10.0  # s that a controller may take longer than its logger to start.


class TupleLog:
    """Feed ``stream``, and call ``flush`` every ``PERIOD`` seconds. An existing store is appended to."""

    PERIOD = 0.25

    def __init__(self, settings: LoggerSettings, origin: str) -> None:
        path, joints = settings.store, settings.joint_names
        self._store = Store.open(path, write=True) if os.path.exists(path) else Store.create(path, joints)
        if len(self._store.joints) != len(joints):
            self._store.close()
            raise InputError(f"the store {path} is for {self._store.joints}, but joint names {joints}")
        if len(self._store.driven) < len(joints):
            self._store.close()
            raise InputError(
                f"the store {path} has joints without a motor, and the logger records one on each"
            )
        self._joints, self._unexplained = joints, 0.0
        self._source = self._store.add_source(
            f"{origin}, angle_offset {list(settings.angle_offset)}, angle_sign {list(settings.angle_sign)}"
        )
        self.stream = TupleStream(
            len(joints),
            torque_source=settings.torque_source,
            window=settings.window,
            velocity_noise=None if settings.velocity_error < 0 else settings.velocity_error,
            wrap_angles=settings.wrap_angles,
        )

    def flush(self, final: bool = False) -> None:
        """Append the tuples that are complete."""
        tuples = self.stream.flush(final)
        self._unexplained = (self._unexplained + self.PERIOD) * self.stream.choice.unexplained
        if tuples is not None:
            self._store.append(self._source, tuples)

    @property
    def complaint(self) -> str:
        """Why commands are not being stored as torques, if they are not."""
        names = ", ".join(self._joints[j] for j in self.stream.unanswered)
        return names and (
            f"{names} does not answer the commands, so they are not stored as torques. Is the motor on, its "
            "controller active, and the joint free? Random steps (excitation) make an answer plain"
        )

    @property
    def warnings(self) -> list[str]:
        """What the signals have shown of each other so far. No text changes its wording."""
        stream = self.stream
        texts = [
            f"{seen.describe(self._joints[j])}, so the commands are stored, and not the effort"
            for j, seen in stream.choice.disagreements.items()
        ]
        if stream.mismatch:
            texts.append(f"{stream.mismatch.describe(self._joints)}, so tuples take it from the positions")
        if stream.lapsed:
            texts.append(
                "at times the effort was near zero under commands, or far from it without: those are left out"
            )
        if stream.choice.unchecked and stream.kept_back * self.PERIOD > _START_UP:
            texts.append(
                "no commands are heard to check the effort's unit against, so its tuples are kept back "
                "until some are, or the logger ends (the last hour's); torque_source:=effort stores at once"
            )
        if self._unexplained > _START_UP:
            texts.append(
                "the effort is not zero, but all commands so far were, so nothing is stored yet; "
                "torque_source:=command says that no other torque acts"
            )
        return texts

    def close(self) -> None:
        """Append the rest, and release the store."""
        with self._store:
            self.flush(final=True)
