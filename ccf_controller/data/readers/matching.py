"""Which of a table's columns belong to which joint."""

from __future__ import annotations

from collections.abc import Sequence

from ...core.errors import InputError
from .columns import Column
from .source import ImportOptions, listed, natural_order
from .torque import once_per_joint


def ambiguous(role: str, columns: Sequence[Column]) -> InputError:
    """Return the error for several columns that fit one role."""
    role = "torque" if role in ("command", "current") else role
    names = listed([column.name for column in columns])
    return InputError(f"the {role} could be any of {names}: choose with --column {role}=NAME")


class TableJoints:
    """The joints of a table: one for each position column, of which ``--joint`` may pick some.

    Attributes:
        names: Those of the picked joints, or None where nobody named them.
        labels: What the position columns call the picked joints.
        is_whole: Whether no joint of the table is left out.
    """

    def __init__(self, positions: list[Column], guesses: list[Column], options: ImportOptions) -> None:
        self._options, wanted = options, options.joints
        self._all = labels = [column.joint for column in self._ordered("position", positions)]
        self._in_file = {column.joint for column in guesses if column.role == "position"} - {""}
        named = all(label and label[0] != "#" and not label.isdecimal() for label in labels)
        if wanted and set(wanted) <= set(labels):
            self._picks = [labels.index(name) for name in wanted]
        elif wanted and (named or len(wanted) != len(labels)):
            raise InputError(f"--joint names {listed(wanted)}, but the table's joints are {listed(labels)}")
        else:
            self._picks = list(range(len(labels)))
        self.labels = [labels[i] for i in self._picks]
        self.is_whole = len(self.labels) >= max(len(labels), len(self._in_file))
        self.names = list(wanted) or (labels if named else None)

    def __len__(self) -> int:
        return len(self._picks)

    def _ordered(self, role: str, columns: list[Column]) -> list[Column]:
        """The user's choices stay in the order given."""
        labels = [column.joint for column in columns]
        if len(set(labels)) < len(labels) or ("" in labels and len(labels) > 1):
            raise ambiguous(role, columns)
        if role in ("command", "current") or not self._options.chosen(role):
            return sorted(columns, key=lambda column: natural_order(column.joint))
        return columns

    def pick(self, role: str, columns: list[Column]) -> list[Column]:
        """Return one of ``columns`` for each picked joint: by their names, or else by their order."""
        if not columns:
            return []
        columns = self._ordered(role, columns)
        chosen = role not in ("command", "current") and bool(self._options.chosen(role))
        by_label = {column.joint: column for column in columns}
        fits_all, fits_picked = len(columns) == len(self._all), len(columns) == len(self)
        if set(self.labels) <= set(by_label) and (fits_all or fits_picked or not chosen):
            return [by_label[label] for label in self.labels]
        beside_positions = fits_all and bool(self._options.chosen("position"))
        if fits_picked and (role == "command" or chosen) and not beside_positions:
            picked = columns
        elif fits_all:
            picked = [columns[i] for i in self._picks]
        else:
            raise self._mismatch(role, columns)
        for label, column in zip(self.labels, picked):
            others = (set(self._all) if chosen else self._in_file) - {label}
            numbered_by_message = role == "command" and column.topic
            if column.joint in others and "#" not in label[:1] + column.joint and not numbered_by_message:
                flag = "torque" if role in ("command", "current") else role
                raise InputError(
                    f"{column.name!r} belongs to joint {column.joint!r}, not to {label!r}: "
                    f"give --column {flag}= once per joint, in the order {listed(self.labels)}"
                )
        return picked

    def _mismatch(self, role: str, columns: list[Column]) -> InputError:
        problem = (
            f"there are {len(self._all)} position column(s), but for {role} there are "
            f"{listed([column.name for column in columns])}"
        )
        if role not in ("torque", "command", "current"):
            return InputError(f"{problem}: choose with --joint, or give --column {role}= once per joint")
        own = {column.joint: column.name for column in columns if column.joint in self._in_file}
        spare = iter(column.name for column in columns if not own)
        example = [own.get(label) or next(spare, "none") for label in self.labels]
        return InputError(f"{problem}: choose with --joint, or {once_per_joint(self.labels, example)}")
