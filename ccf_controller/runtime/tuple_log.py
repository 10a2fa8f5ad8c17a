"""The logger's work, from samples to the store, for the node and the offline loop."""

from __future__ import annotations

import os
from collections.abc import Sequence

from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.settings import JointSettings, LoggerSettings
from ..data.store import Store
from ..data.stream import TupleStream

_START_UP = 10.0  # s that a controller may take longer than its logger to start.


def check_motors(store: Store, settings: JointSettings) -> None:
    """Refuse a store of as many joints, whose undriven ones are not those of the settings."""
    if store.driven != settings.driven:
        theirs, ours = (
            [name for j, name in enumerate(names) if j not in driven]
            for names, driven in ((store.joints, store.driven), (settings.joint_names, settings.driven))
        )
        raise InputError(
            f"the joints without a motor are {theirs} in the store {store.path}, but {ours} in the settings: "
            "set kind or undriven"
        )


class TupleLog:
    """Add states and commands, and ``flush`` every ``PERIOD`` seconds. An existing store is appended to."""

    PERIOD = 0.25

    def __init__(self, settings: LoggerSettings, origin: str) -> None:
        path, joints, driven = settings.store, settings.joint_names, settings.driven
        self._store = (
            Store.open(path, write=True) if os.path.exists(path) else Store.create(path, joints, driven)
        )
        if len(self._store.joints) != len(joints):
            self._store.close()
            raise InputError(f"the store {path} is for {self._store.joints}, but joint names {joints}")
        try:
            check_motors(self._store, settings)
        except InputError:
            self._store.close()
            raise
        self._joints, self._driven, self._unexplained = joints, driven, 0.0
        self._carries_pole = settings.carries_pole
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

    def add_state(
        self, stamp: float, arrival: float, position: list[float], velocity: list[float], effort: list[float]
    ) -> None:
        """As ``TupleStream.add_state``. The effort that is reported for an undriven joint is ignored."""
        if len(self._driven) < len(self._joints):
            effort = self._per_joint([effort[j] for j in self._driven], 0.0 * effort[self._driven[0]])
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
        self._unexplained = (self._unexplained + self.PERIOD) * self.stream.choice.unexplained
        if tuples is not None:
            inputs = tuples.inputs[:, self._driven]
            self._store.append(self._source, Dataset(tuples.states, inputs, tuples.derivatives, tuples.noise))

    @property
    def complaint(self) -> str:
        """Why commands are not being stored as torques, if they are not."""
        if self._carries_pole:  # While it balances, its joint often sticks under commands that dither.
            return ""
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
