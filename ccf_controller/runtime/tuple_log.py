"""The logger's work, from samples to the store, for the node and the offline loop."""

from __future__ import annotations

import os
from collections.abc import Sequence

import numpy as np

from ..core.errors import InputError
from ..core.settings import JointSettings, LoggerSettings
from ..data.store import Store, with_inputs
from ..data.stream import TupleStream

_START_UP = 10.0  # s that a controller may take longer than its logger to start.


def check_joints(store: Store, settings: JointSettings) -> None:
    """Refuse a store whose joints and motors are not as many, or not in the places, as the settings have."""
    names = settings.joint_names
    if len(store.joints) != len(names):
        raise InputError(
            f"the store {store.path} is for the joint(s) {store.joints}, but joint names {names}"
        )
    if store.driven != settings.driven:
        theirs = np.delete(store.joints, store.driven).tolist()
        ours = np.delete(names, settings.driven).tolist()
        raise InputError(
            f"the joints without a motor are {theirs} in the store {store.path}, but {ours} in the settings: "
            "set kind or undriven"
        )


class TupleLog:
    """Add states and commands, and ``flush`` every ``PERIOD`` seconds. An existing store is appended to."""

    PERIOD = 0.25

    def __init__(self, settings: LoggerSettings, origin: str) -> None:
        self._joints = joints = settings.joint_names
        self._driven = settings.driven
        self._has_undriven = len(self._driven) < len(joints)
        if os.path.exists(settings.store):
            self._store = Store.open(settings.store, write=True)
        else:
            self._store = Store.create(settings.store, joints, self._driven)
        try:
            check_joints(self._store, settings)
        except InputError:
            self._store.close()
            raise
        self._time = 0.0
        self._explained_at = 0.0  # When the commands last explained the effort.
        self._has_stored = False
        self._source = self._store.add_source(
            f"{origin}, angle_offset {list(settings.angle_offset)}, angle_sign {list(settings.angle_sign)}"
        )
        self.stream = TupleStream(
            len(joints),
            torque_source=settings.torque_source,
            window=settings.window,
            velocity_noise=None if settings.velocity_error < 0 else settings.velocity_error,
            wrap_angles=settings.wrap_angles,
            names=joints,
        )

    def add_state(
        self, stamp: float, arrival: float, position: list[float], velocity: list[float], effort: list[float]
    ) -> None:
        """As ``TupleStream.add_state``. The effort that is reported for an undriven joint is ignored."""
        if self._has_undriven:
            none = 0.0 * effort[self._driven[0]]  # NaN while the driver reports no effort at all.
            effort = self._per_joint([effort[j] for j in self._driven], none)
        self.stream.add_state(stamp, arrival, position, velocity, effort)

    def add_command(self, arrival: float, torques: Sequence[float]) -> None:
        """Add a command with a torque for each driven joint."""
        self.stream.add_command(arrival, self._per_joint(torques, 0.0))

    def _per_joint(self, values: Sequence[float], others: float) -> list[float]:
        padded = [others] * len(self._joints)
        for j, value in zip(self._driven, values):
            padded[j] = value
        return padded

    def flush(self, final: bool = False) -> None:
        """Append the tuples that are complete."""
        tuples = self.stream.flush(final)
        self._time += self.PERIOD
        if not self.stream.choice.unexplained:
            self._explained_at = self._time
        if tuples:
            self._store.append(self._source, with_inputs(tuples, self._driven))
            self._has_stored = True

    @property
    def complaint(self) -> str:
        """Why commands are not being stored as torques, if they are not."""
        if not self.stream.unanswered:
            return ""
        # While it balances an undriven joint, a driven one often sticks under commands that dither.
        if self._has_undriven and (self._has_stored or self._time < _START_UP):
            return ""
        names = ", ".join(self._joints[j] for j in self.stream.unanswered)
        return (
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
            texts.append(f"{stream.mismatch}, so tuples take it from the positions")
        if stream.lapsed:
            texts.append(
                "at times the effort was near zero under commands, or far from it without: those are left out"
            )
        if stream.choice.unheard:
            texts.append(
                "the effort mostly repeats the commands, but at times none that was heard: those samples are "
                "left out. The logger may have missed some commands, such as the first of a new controller"
            )
        if stream.unreported:
            texts.append(
                "at times the driver reported no effort, so it is not known whether the commands acted: "
                "those samples are left out; torque_source:=command keeps them"
            )
        if stream.choice.unchecked and len(stream.kept_back) * self.PERIOD > _START_UP:
            texts.append(
                "no commands are heard to check the effort's unit against, so its tuples are kept back "
                "until some are, or the logger ends (the last hour's); torque_source:=effort stores at once"
            )
        if self._time - self._explained_at > _START_UP:
            texts.append(
                "the effort is not zero, but all commands so far were, so nothing is stored yet; "
                "torque_source:=command says that no other torque acts"
            )
        if stream.awaits_motion and self._time > _START_UP:
            texts.append(
                "no joint has moved yet, so the sensors' resolution is unknown, "
                "and nothing is stored until one does"
            )
        return texts

    def close(self) -> None:
        """Append the rest, and release the store."""
        with self._store:
            self.flush(final=True)
