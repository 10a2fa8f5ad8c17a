"""The storage files of a bag, opened one by one so that no ``metadata.yaml`` is needed."""

from __future__ import annotations

import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from rosbags import rosbag1
from rosbags.rosbag2 import Reader

from ...core.errors import CcfError, InputError, describe
from .source import listed, natural_order

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
ROS1_MAGIC = b"#ROSBAG V"
_ZSTD = b"\x28\xb5\x2f\xfd"
_MCAP = b"\x89MCAP0\r\n"
_MCAP_RECORD = struct.Struct("<BQ")
_MCAP_FOOTER, _MCAP_DATA_END = 0x02, 0x0F


@contextmanager
def open_bag(path: Path, notes: list[str]) -> Iterator[Sequence[rosbag1.Reader | Reader]]:
    """Yield an open reader for each storage file of a folder or bare file. The bag itself is not changed."""
    with ExitStack() as stack:
        if path.is_file() and not path.name.endswith(SUFFIXES):
            yield [_open_ros1(path, stack)]
            return
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ccf_bag_")))
        readers = []
        files = _storage_files(path, notes)
        for number, file in enumerate(files):
            if not file.stat().st_size and number:
                notes.append(f"skipped {file.name}, which is empty")
                continue
            with damage_explained(file.name):
                readers.append(stack.enter_context(Reader(_readable(file, scratch / str(number), notes))))
        yield readers


def _open_ros1(path: Path, stack: ExitStack) -> rosbag1.Reader:
    with damage_explained(path.name):
        try:
            return stack.enter_context(rosbag1.Reader(path))
        except rosbag1.ReaderError as error:
            if "index" not in str(error):
                raise
            raise InputError("it is a ROS 1 bag without a sound index: run rosbag reindex on it") from None


@contextmanager
def damage_explained(what: str) -> Iterator[None]:
    """Name ``what`` as damaged: the layers under rosbags raise errors of many unrelated types."""
    try:
        yield
    except (CcfError, OSError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{what} is damaged, or not from a ROS bag ({describe(error)})") from error


def unpacked(message: bytes) -> bytes:
    """Return a serialised message, decompressed if the bag compresses each one."""
    return zstd.decompress(message) if message[:4] == _ZSTD else message


def _storage_files(path: Path, notes: list[str]) -> list[Path]:
    if not path.is_dir():
        return [path]
    names = {file.name for file in path.iterdir() if file.name.endswith(SUFFIXES) and file.name[0] != "."}
    if not names:
        raise InputError("the folder holds no .db3 or .mcap file: name a bag's own folder, or the files")
    try:
        metadata = yaml.safe_load((path / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        expected = [Path(name).name for name in metadata["relative_file_paths"]]
    except (FileNotFoundError, yaml.YAMLError, KeyError, TypeError):
        notes.append("metadata.yaml is missing or unreadable, so the storage files are read without it")
    else:
        if missing := [name for name in expected if not {name, name.removesuffix(".zstd")} & names]:
            notes.append(f"metadata.yaml lists files that are missing: {listed(missing)}")
    # A crash during compression leaves the whole file beside a part of its compressed copy.
    whole = [name for name in names if not (name.endswith(".zstd") and name[:-5] in names)]
    return [path / name for name in sorted(whole, key=natural_order)]


def _readable(file: Path, stem: Path, notes: list[str]) -> Path:
    """Return a plain, finished storage file with the content of ``file``."""
    target = stem.with_suffix(Path(file.name.removesuffix(".zstd")).suffix)
    journals = [end for end in ("-wal", "-journal") if os.path.exists(f"{file}{end}")]
    if file.suffix == ".zstd":
        with zstd.open(file, "rb") as packed, target.open("wb") as plain:
            shutil.copyfileobj(packed, plain)
    elif journals:  # The recorder was killed, and its last messages are in the journal.
        for end in ("", *journals):
            shutil.copyfile(f"{file}{end}", f"{target}{end}")
        with closing(sqlite3.connect(target)) as database:
            database.execute("PRAGMA journal_mode = DELETE")
    elif file.suffix == ".mcap" and _unfinished(file):
        notes.append(f"{file.name} was not closed, and is read up to its last whole chunk")
        shutil.copyfile(file, target)
        _finish(target)
    else:
        target.symlink_to(file.absolute())  # rosbags puts the path into a URI without quoting it.
    return target


def _unfinished(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(len(_MCAP))
        stream.seek(max(file.stat().st_size - len(_MCAP), 0))
        return start == _MCAP and stream.read() != _MCAP


def _finish(file: Path) -> None:
    """Cut an MCAP file after its last whole record, and give it a footer that points to no summary."""
    size, end = file.stat().st_size, len(_MCAP)
    with file.open("r+b") as stream:
        while end + _MCAP_RECORD.size <= size:
            stream.seek(end)
            kind, length = _MCAP_RECORD.unpack(stream.read(_MCAP_RECORD.size))
            if kind in (0, _MCAP_FOOTER, _MCAP_DATA_END) or end + _MCAP_RECORD.size + length > size:
                break
            end += _MCAP_RECORD.size + length
        stream.truncate(end)
        stream.seek(end)
        stream.write(_MCAP_RECORD.pack(_MCAP_DATA_END, 4) + bytes(4))
        stream.write(_MCAP_RECORD.pack(_MCAP_FOOTER, 20) + bytes(20) + _MCAP)
