"""Verdicts in words, and their totals against the targets."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .harness import Shielding, Verdict
from .rows import ROWS

# The targets, as shares.
LEAST_BALANCED = 0.95  # Of the rough family.
LEAST_PROVED = 0.75  # Of the rough family.
LEAST_PROVED_SMOOTH = 0.98  # Of the family without flaws.
LEAST_CERTIFIED = 0.98  # Of each rig's cycles under adversarial policies.


def line(name: str, verdict: Verdict) -> str:
    """Return one rig's figures, with capitals where it fails."""
    result = verdict.commissioned
    balance = verdict.balance
    shielding = verdict.shielding
    parts = []
    if result:
        outcome = "proved" if result.proved else "unproved" if result.config else "NOTHING"
        parts.append(
            f"{outcome:8} {result.seconds:3.0f} s, design {result.computing:2.0f} s, "
            f"speed {result.top_speed:4.1f} ({result.top_speed / result.frequency:.1f}ω)"
        )
    if balance:
        parts.append(
            f"{'balanced' if balance.passed else 'UNBALANCED'}: up at {balance.caught:.1f} s, "
            f"within {balance.error:.3f}, travel {balance.travel:.2f}"
        )
    if shielding:
        parts += [f"region {shielding.region:.3f}, level {shielding.level:.3f}", _policies(shielding)]
    if verdict.widened:
        parts.append(f"at the region {_policies(verdict.widened)}")
    if verdict.error:
        parts.append(f"ERROR {verdict.error.strip().splitlines()[-1]}")
    elif result and not result.proved:
        parts.append(" ".join(result.text.split()))
    return f"{name:15}" + " | ".join(parts)


def _policies(shielding: Shielding) -> str:
    word = "LEFT" if shielding.highest > 1 else "kept"
    worst = max(shielding.ratios, key=shielding.ratios.get)
    others = "".join(f", {status} {n}" for status, n in shielding.statuses.items() if status != "certified")
    return f"{word} {shielding.highest:.2f} ({worst}), certified {shielding.certified:.1%}{others}"


def row_totals(verdicts: dict[str, Verdict]) -> list[str]:
    """Return the totals of named rows."""
    owed = {name: verdict for name, verdict in verdicts.items() if not ROWS[name].excused}
    regions = {
        name: bool(verdict.shielding and verdict.shielding.region >= ROWS[name].least_region)
        for name, verdict in owed.items()
    }
    return [
        _target("balance", _balanced(verdicts)),
        _target("get the region that they must", regions),
        *_common_totals(verdicts),
    ]


def family_totals(verdicts: dict[str, Verdict], least_proved: float) -> list[str]:
    """Return the totals of random rigs."""
    proved = {name: bool(v.commissioned and v.commissioned.proved) for name, v in verdicts.items()}
    return [
        _target("balance", _balanced(verdicts), LEAST_BALANCED),
        _target("get a region", proved, least_proved),
        *_common_totals(verdicts),
    ]


def _balanced(verdicts: dict[str, Verdict]) -> dict[str, bool]:
    return {name: bool(verdict.balance and verdict.balance.passed) for name, verdict in verdicts.items()}


def _common_totals(verdicts: dict[str, Verdict]) -> list[str]:
    tried = {name: verdict.shielding for name, verdict in verdicts.items() if verdict.shielding}
    runs = {name: [s for s in (verdicts[name].shielding, verdicts[name].widened) if s] for name in tried}
    results = [verdict.commissioned for verdict in verdicts.values() if verdict.commissioned]
    return [
        _target("regions are never left", {name: all(s.highest <= 1 for s in runs[name]) for name in runs}),
        _target(
            f"have {LEAST_CERTIFIED:.0%} of their cycles certified",
            {name: all(s.certified >= LEAST_CERTIFIED for s in runs[name]) for name in runs},
        ),
        _target("levels are less than their region", {name: s.level < s.region for name, s in tried.items()}),
        _target("run without an exception", {name: not v.error for name, v in verdicts.items()}),
        _spread("region, rad", (s.region for s in tried.values())),
        _spread("level, rad", (s.level for s in tried.values())),
        _spread("experiment, s", (result.seconds for result in results)),
        _spread("its top speed, ω", (result.top_speed / result.frequency for result in results)),
    ]


def _target(what: str, passed: dict[str, bool], share: float = 1.0) -> str:
    failed = [name for name, good in passed.items() if not good]
    count = len(passed) - len(failed)
    word = "untried" if not passed else "met" if count / len(passed) >= share else "MISSED"
    names = f"; not {', '.join(failed)}" if failed else ""
    return f"{word:8}{count} of {len(passed)} {what} (target {share:.0%}){names}"


def _spread(what: str, values: Iterable[float]) -> str:
    if not (values := list(values)):
        return f"{'':8}{what}: none"
    return f"{'':8}{what}: least {min(values):.3g}, median {np.median(values):.3g}, most {max(values):.3g}"
