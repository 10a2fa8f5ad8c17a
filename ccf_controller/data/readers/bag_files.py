"""The storage files of a bag, opened one by one so that no ``metadata.yaml`` is needed."""

from __future__ import annotations

import os
import shutil
import sqlite3
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
from rosbags import rosbag1
from rosbags.rosbag2 import Reader

from ...core.errors import CcfError, InputError, describe
from . import salvage
from .source import listed, natural_order

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

SUFFIXES = (".db3", ".mcap", ".db3.zstd", ".mcap.zstd")
ROS1_MAGIC = b"#ROSBAG V"
_CUT_SHORT = "was not closed, and is read up to its last whole message"
_ZSTD = b"\x28\xb5\x2f\xfd"


@contextmanager
def open_bag(path: Path, notes: list[str]) -> Iterator[Sequence[rosbag1.Reader | Reader]]:
    """Yield an open reader for each storage file of a folder or bare file. The bag itself is not changed."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ccf_bag_")))
        if path.is_file() and not path.name.endswith(SUFFIXES):
            yield [_open_ros1(path, scratch / "0.bag", stack, notes)]
            return
        readers = []
        files = _storage_files(path, notes)
        for number, file in enumerate(files):
            if number and salvage.is_blank(file):
                notes.append(f"skipped {file.name}, which is empty")
                continue
            try:
                with damage_explained(file.name):
                    readers.append(stack.enter_context(Reader(_readable(file, scratch / str(number), notes))))
            except InputError as error:
                if not 0 < number == len(files) - 1:
                    raise
                notes.append(f"skipped the last file: {error}")  # The recorder had only just begun it.
        if not any(reader.message_count for reader in readers) and any(_CUT_SHORT in note for note in notes):
            raise InputError("it was cut short before its first whole message")
        yield readers


def _open_ros1(path: Path, target: Path, stack: ExitStack, notes: list[str]) -> rosbag1.Reader:
    with damage_explained(path.name):
        with suppress(rosbag1.ReaderError):
            return stack.enter_context(rosbag1.Reader(path))
        if not salvage.finish_ros1(path, target):
            raise InputError("it is a ROS 1 bag that is damaged or cut short before its first whole message")
        notes.append(f"{path.name} {_CUT_SHORT}")
        return stack.enter_context(rosbag1.Reader(target))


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
    kind, whole = Path(file.name.removesuffix(".zstd")).suffix, True
    target = stem.with_suffix(kind)
    journals = [end for end in ("-wal", "-journal") if os.path.exists(f"{file}{end}")]
    if file.suffix == ".zstd":
        whole = salvage.unpack(file, target)
    elif journals:  # The recorder was killed, and its last messages are in the journal.
        for end in ("", *journals):
            shutil.copyfile(f"{file}{end}", f"{target}{end}")
        with closing(sqlite3.connect(target)) as database:
            database.execute("PRAGMA writable_schema = ON")
            database.execute("PRAGMA journal_mode = DELETE")
    elif kind == ".db3" and salvage.is_cut_short(file, kind):
        shutil.copyfile(file, target)
    else:
        target.symlink_to(file.absolute())  # rosbags puts the path into a URI without quoting it.
    if salvage.is_cut_short(target, kind):
        cut, target, whole = target, stem.with_name(f"{stem.name}_finished{kind}"), False
        (salvage.finish_mcap if kind == ".mcap" else salvage.finish_sqlite)(cut, target)
    if not whole:
        notes.append(f"{file.name} {_CUT_SHORT}")
    return target
