"""Where the package's own files are."""

from __future__ import annotations

from pathlib import Path

from .errors import InputError


def config_folder() -> Path:
    """Return the folder of the scenario files, in a checkout or in an installation."""
    here = Path(__file__).resolve()
    installed = (parent / "share" / "ccf_controller" / "config" for parent in here.parents)
    for folder in (here.parents[2] / "config", *installed):
        if (folder / "stability.yaml").is_file():
            return folder
    raise InputError("the scenario files are missing from share/ccf_controller/config: reinstall the package")
