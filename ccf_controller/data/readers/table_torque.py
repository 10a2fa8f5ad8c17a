"""Which of a table's columns hold the torque that acted."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.errors import InputError
from .columns import UNDRIVEN, Column, Table, topic_commands
from .matching import TableJoints
from .source import ImportOptions, listed
from .torque import NONE_HINT, check_silent_efforts, effort_problem, once_per_joint, overruled, peaks


class TableTorque:
    """Narrows the choice by names and flags, and settles it once the numbers are read.

    Attributes:
        candidates: One column per joint for ``torque``, for ``command``, or for both.
        unused: The flags that have no effect on this table, each with the reason.
    """

    def __init__(
        self, table: Table, found: dict[str, list[Column]], joints: TableJoints, options: ImportOptions
    ) -> None:
        self._table, self._joints, self._source = table, joints, options.torque_source
        self._chosen = options.chosen("torque")
        self._scaled = "torque" in options.scales
        self.unused: dict[str, str] = {}
        self._no_commands: InputError | None = None
        torques, commands = found["torque"], found["command"]
        if topic := options.command_topic:
            on_topic = topic_commands(table.names, topic)
            if not on_topic:
                self.unused["--command-topic"] = f"no column holds the data of {topic}"
            elif not self._chosen:
                commands, self._source = on_topic, "command"
            elif not {column.index for column in on_topic} & {column.index for column in torques}:
                self.unused["--command-topic"] = "--column names the torque"
        if set(self._chosen) == {"none"}:
            self.unused |= dict.fromkeys(options.given("--torque-source"), "no torque acted")
        if self._chosen == ["none"]:
            self.candidates = {"torque": torques * len(joints)}
        elif self._chosen:
            self.candidates = {"torque": joints.pick("torque", torques)}
        else:
            self.candidates = self._recognised(torques, commands, found["current"])

    def _recognised(
        self, torques: list[Column], commands: list[Column], currents: list[Column]
    ) -> dict[str, list[Column]]:
        pick = self._joints.pick
        if self._source == "command" and not commands:
            raise self._absent("--torque-source command was given, but no command column was found")
        if self._source == "command" or (commands and not torques and self._source == "auto"):
            return {"command": pick("command", commands)}
        if commands and not torques:
            raise self._absent("--torque-source effort was given, but no measured torque was found")
        if not torques and not currents:
            raise self._absent("no torque column was recognised", f"; {NONE_HINT}")
        candidates = {"torque": pick("torque", torques) or pick("current", currents)}
        if commands:
            try:
                candidates["command"] = pick("command", commands)
            except InputError as error:
                self._no_commands = error  # It matters only if the measured torque is useless.
        return candidates

    def _absent(self, problem: str, hint: str = "") -> InputError:
        return InputError(
            f"{problem} among {listed(self._table.names)}: name it with --column torque=NAME{hint}"
        )

    def settle(self, values: dict[str, Array], notes: list[str]) -> tuple[list[Column], Array]:
        """Return the columns to take, and their torques (K, J), out of the candidates' ``values``."""
        if "torque" not in self.candidates:
            return self.candidates["command"], values["command"]
        columns, torque = self.candidates["torque"], values["torque"]
        driven = [j for j, column in enumerate(columns) if column.unit != UNDRIVEN]
        self.check_undriven(torque, notes)
        for column in columns:
            if "current" in column.name.lower() and not column.unit and not self._scaled:
                notes.append(f"{column.name!r} is taken as N·m; if it is a current, give --scale torque=")
        problem = effort_problem(torque[:, driven], insist=self._source == "effort") if driven else ""
        if not problem:
            if "command" in values and self._source == "auto":
                names = listed([column.name for column in self.candidates["command"]])
                check_silent_efforts(torque, values["command"], names)
            if self._source == "command":
                columns = [replace(column, role="command") for column in columns]
            return columns, torque
        described = f"the torque in {listed([columns[j].name for j in driven])} {problem}"
        if "command" in values and self._source == "auto":
            notes.append(f"{described}, so the commands are taken")
            return self.candidates["command"], values["command"]
        if self._no_commands and self._source == "auto":
            raise InputError(f"{described}, and {self._no_commands}")
        known = {column.index for column in (*self._table.guesses, *columns)}
        spare = [name for i, name in enumerate(self._table.names) if name and i not in known]
        others = f"; if it is in another column ({listed(spare)}), name that with --column torque=NAME"
        raise InputError(f"{described}{others if spare else ''}; {NONE_HINT}")

    def check_undriven(self, torque: Array, notes: list[str]) -> None:
        """Hold the word that no torque acted against the torques that the table has."""
        columns = next(iter(self.candidates.values()))
        for column, peak in zip(columns, peaks(torque)):
            if column.unit == UNDRIVEN and peak:
                raise InputError(f"column {column.name!r} is marked as {UNDRIVEN}, but is not zero")
        labels = {label for label, column in zip(self._joints.labels, columns) if column.index < 0}
        everywhere = len(labels) == len(columns) and self._joints.is_whole
        aside = [
            column
            for column in self._table.guesses
            if column.role in ("torque", "command", "current")
            and (everywhere or column.joint in labels)
            and column.index not in {taken.index for taken in columns}
        ]
        if not aside:
            return
        try:
            sizes = peaks(np.column_stack(self._table.read([column.index for column in aside])))
        except InputError:  # A column that is not used need not hold numbers.
            return
        for column, peak in zip(aside, sizes):
            if peak and self._chosen == ["none"] and len(columns) > 1:
                example = [column.name, *["none"] * (len(columns) - 1)]
                raise InputError(
                    f"--column torque=none does not say which joint it means, and {column.name!r} is not "
                    f"zero: {once_per_joint(self._joints.labels, example)}"
                )
            notes += overruled(repr(column.name), peak)
