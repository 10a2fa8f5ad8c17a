"""NumPy archives."""

from __future__ import annotations

import zipfile
import zlib
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .arrays import check_bytes, read_arrays
from .source import ImportOptions, Reading


def read_npz(path: Path, options: ImportOptions) -> Reading:
    """Read the arrays of an ``.npz`` file."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_bytes(sum(member.file_size for member in archive.infolist()))
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: np.asarray(file[name]) for name in file.files}
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is not an .npz file of plain arrays: {error}") from None
    return read_arrays(arrays, options)
