"""An import's choice between the measured torque and the commands, where a source holds both."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .conversion import seconds_per_stamp
from .effort import Comparison, compare, lapses, mistimed
from .readers.source import Commanded, ImportOptions, Reading
from .samples import Recording, Samples, clean

_TORQUE_NAME = re.compile("effort|torq|tau|τ|force", re.I)
_CHOOSE = "choose with --torque-source effort or --torque-source command"


def hold_against_commands(reading: Reading, options: ImportOptions, joints: list[str]) -> None:
    """Leave ``reading`` its measured torque if that is the same as the commands, or else give it those."""
    other, measured, notes = reading.commanded, reading.content, reading.notes
    if other is None or not isinstance(measured, Recording):
        return
    tick = seconds_per_stamp(reading, options)
    commanded, own = (_samples(each, tick, options) for each in (other.recording, measured))
    if commanded is None or own is None:
        return
    effort = replace(commanded, edges=own.edges, levels=own.levels).torque()
    if not np.array_equal(own.rows, commanded.rows) or (found := compare(commanded, effort)) is None:
        notes.append(f"the commands in {other.origin} are too few to hold the effort against")
        return
    driven = [j for j in range(len(joints)) if j not in reading.undriven]
    if all(found[j].same for j in driven):
        notes.append(f"the effort agrees with the commands in {other.origin}")
        return
    scale = options.scales.get("torque", ())
    scaled = compare(commanded, effort * np.array(scale)) if len(scale) in (1, len(joints)) else None
    if scaled and not any(scaled[j].differs for j in driven) and any(found[j].differs for j in driven):
        notes.append(f"once scaled, the effort is within 5% of the commands in {other.origin}")
        return
    odd = [j for j in driven if found[j].differs] or [j for j in driven if not found[j].same]
    seen = "; ".join(found[j].describe(joints[j]) for j in odd)
    if options.torque_source == "effort" or options.chosen("torque"):
        notes.append(
            f"WARNING: {seen} ({other.origin}). It is taken as you said, but a controller's bounds hold only "
            "for data in the unit of its commands"
        )
        return
    _check_choice(other, [found[j] for j in odd], seen, bool(scale))
    _take_commands(reading, other, commanded, effort, found)
    notes.append(f"{seen}, so the commands are taken; --torque-source effort keeps it")


def _samples(recording: Recording, tick: float, options: ImportOptions) -> Samples | None:
    """Return the samples with all but the torque scaled."""
    timed = replace(recording, stamp=tick * recording.stamp)
    if recording.commands is not None and recording.arrival is not None:
        timed.arrival, timed.commands = tick * recording.arrival, recording.commands.copy()
        timed.commands[:, 0] *= tick
    for role in ("position", "velocity"):
        if len(scale := options.scales.get(role, ())) in (1, recording.position.shape[1]):
            setattr(timed, role, getattr(recording, role) * np.array(scale))
    if "none" in options.chosen("velocity"):
        timed.velocity = np.full(recording.position.shape, np.nan)
    return clean(timed, options.wrap_angles)


def _check_choice(other: Commanded, odd: list[Comparison], seen: str, scaled: bool) -> None:
    """Refuse where the commands may be no torques, or may not have acted."""
    unrelated = [each for each in odd if not each.follows and (each.differs or not each.size)]
    if scaled and any(each.differs for each in odd):
        doubt = "--scale torque does not make them agree, and may be meant for either"
    elif any(each.is_idle or not each.size for each in unrelated):
        doubt = "it is not clear that those commands acted"
    elif unrelated and not _TORQUE_NAME.search(other.origin):
        doubt = "their name does not say that they are torques"
    else:
        return
    raise InputError(f"{seen} ({other.origin}), and {doubt}: {_CHOOSE}")


def _take_commands(
    reading: Reading, other: Commanded, commanded: Samples, effort: Array, found: list[Comparison]
) -> None:
    recording = reading.content = other.recording
    recording.effort_delay = max(each.delay for each in found)
    reading.notes[:] = [note for note in reading.notes if note != "torque from the effort field"]
    reading.notes += [f"torque from {other.origin}", *(n for n in other.notes if n not in reading.notes)]
    models = [each if each.follows else None for each in found]
    recording.unsure = np.zeros(len(recording.stamp))
    recording.unsure[commanded.rows[1:]] = mistimed(commanded, effort, models)
    idle = lapses(commanded, effort, models)
    if idle.any():
        recording.position[commanded.rows[1:][idle]] = np.nan
        reading.notes.append(
            f"{idle.sum():,} rows count as missing: the effort is near zero there under commands, "
            "or far from it without"
        )
