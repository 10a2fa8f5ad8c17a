"""The files that an inspection leaves."""

from __future__ import annotations

import io
import itertools
from pathlib import Path

from ...core.errors import InputError
from .findings import Findings
from .picture import draw
from .report import parameters

_NAMES = ("inspect.png", "bounds.yaml", "fitted.yaml")
_CAUTION = "# Estimates from ccf data inspect: data can refute a bound, never prove one.\n"
_UNKNOWN_GAIN = (
    "# CAUTION: these data cannot tell the input gain from the drift, so lipschitz_g is a guess.\n"
    "# Record with random torque steps before you drive a motor with these bounds.\n"
)


def output_folder(store: Path, wanted: Path | None) -> Path:
    """Return ``wanted`` if that overwrites nothing; by default, a new folder under ``ccf_runs``."""
    if wanted is None:
        names = (f"inspect_{store.stem}" + f"_{number}" * (number > 1) for number in itertools.count(1))
        return next(folder for name in names if not (folder := Path("ccf_runs", name)).exists())
    if wanted.exists() and not wanted.is_dir():
        raise InputError(f"--out takes a folder, but {wanted} is a file")
    for name in _NAMES:
        if (wanted / name).exists():
            raise InputError(f"{wanted / name} exists already, and is not overwritten: choose another --out")
    return wanted


def write_files(findings: Findings, folder: Path) -> list[Path]:
    """Write the picture and the parameter files, and return their paths."""
    picture = io.BytesIO()
    draw(findings, picture)
    caution = _CAUTION if findings.tells_gain else _CAUTION + _UNKNOWN_GAIN
    bounds = caution + parameters(findings.suggested, with_model=False) if findings.task else ""
    fitted = _CAUTION + parameters(findings.fitted, with_model=True) if findings.fitted else ""
    contents = zip(_NAMES, (picture.getvalue(), bounds.encode(), fitted.encode()))
    files = {folder / name: content for name, content in contents if content}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            with path.open("xb") as file:
                file.write(content)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror or error}") from None
    return list(files)
