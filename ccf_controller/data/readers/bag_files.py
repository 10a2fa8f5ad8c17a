"""The storage files of a bag, opened one by one so that no ``metadata.yaml`` is needed.

A file that a crash cut short stops in the middle of a record. After a power loss it often goes on in zeros,
as its length had reached the disk and its last blocks had not. Such a file is read from a finished copy,
which has all that it still holds.
"""

from __future__ import annotations

import importlib
import io
import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import BinaryIO

import yaml
from rosbags import rosbag1
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from ...core.errors import CcfError, InputError, describe
from .source import BAG_SUFFIXES, listed, natural_order

_CUT_SHORT = "was not closed, and is read up to its last whole message"
_BLOCK = 1 << 16  # Bytes that are read at a time.
_ZSTD = b"\x28\xb5\x2f\xfd"
_ZSTD_MODULE = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_DECOMPRESSORS = {
    b"zstd": (_ZSTD_MODULE, "ZstdDecompressor"),
    b"lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    b"bz2": ("bz2", "BZ2Decompressor"),
}
_SQLITE = struct.Struct(">16sH10xI")  # Its magic, the size of a page, and their number.

_MCAP = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # Its kind and length.
_CHUNK = struct.Struct("<QQQII")  # First and last time, size, checksum, length of the compression's name.
_FOOTER = 0x02
_CHUNK_KIND = 0x06
_DATA_END = 0x0F

_ROS1_START = 13  # The length of the line that gives the version.
_ROS1_MESSAGE = b"\x02"
_ROS1_CHUNK = b"\x05"
_ROS1_CONNECTION = b"\x07"


@contextmanager
def open_bag(path: Path, notes: list[str]) -> Iterator[Sequence[rosbag1.Reader | Reader]]:
    """Yield an open reader for each storage file of a folder or bare file. The bag itself is not changed."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ccf_bag_")))
        if path.is_file() and not path.name.endswith(BAG_SUFFIXES):
            yield [_open_ros1(path, scratch / "0.bag", stack, notes)]
            return
        readers = []
        files = _storage_files(path, notes)
        for number, file in enumerate(files):
            if number and _is_blank(file):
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
        if not _finish_ros1(path, target):
            raise InputError("it is a ROS 1 bag that is damaged or cut short before its first whole message")
        notes.append(f"{path.name} {_CUT_SHORT}")
        return stack.enter_context(rosbag1.Reader(target))


@contextmanager
def damage_explained(what: str) -> Iterator[None]:
    """Name ``what`` as damaged: the layers under rosbags raise errors of many unrelated types."""
    try:
        yield
    except (CcfError, OSError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"{what} is damaged, or not from a ROS bag ({describe(error)})") from error


def _zstd() -> ModuleType:
    """Return the library, which only a compressed bag needs."""
    return importlib.import_module(_ZSTD_MODULE)


def unpacked(message: bytes) -> bytes:
    """Return a serialised message, decompressed if the bag compresses each one."""
    return _zstd().decompress(message) if message[:4] == _ZSTD else message


def _storage_files(path: Path, notes: list[str]) -> list[Path]:
    if not path.is_dir():
        return [path]
    names = {file.name for file in path.iterdir() if file.name.endswith(BAG_SUFFIXES) and file.name[0] != "."}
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
    kind = Path(file.name.removesuffix(".zstd")).suffix
    whole = True
    target = stem.with_suffix(kind)
    journals = [end for end in ("-wal", "-journal") if os.path.exists(f"{file}{end}")]
    if file.suffix == ".zstd":
        whole = _unpack(file, target)
    elif journals:  # The recorder was killed, and its last messages are in the journal.
        for end in ("", *journals):
            shutil.copyfile(f"{file}{end}", f"{target}{end}")
        with closing(sqlite3.connect(target)) as database:
            database.execute("PRAGMA writable_schema = ON")
            database.execute("PRAGMA journal_mode = DELETE")
    elif kind == ".db3" and _is_cut_short(file, kind):
        shutil.copyfile(file, target)
    else:
        try:
            target.symlink_to(file.absolute())  # rosbags puts the path into a URI without quoting it.
        except OSError:  # On Windows, a link takes a privilege.
            shutil.copyfile(file, target)
    if _is_cut_short(target, kind):
        whole = False
        finished = target.with_stem(f"{stem.name}_finished")
        finish = _finish_mcap if kind == ".mcap" else _finish_sqlite
        finish(target, finished)
        target = finished
    if not whole:
        notes.append(f"{file.name} {_CUT_SHORT}")
    return target


def _unpack(file: Path, target: Path) -> bool:
    """Decompress a ``.zstd`` file as far as it goes. Return whether it is whole."""
    zstd = _zstd()
    with file.open("rb") as packed, target.open("wb") as plain:
        try:
            shutil.copyfileobj(zstd.open(packed), plain)
            return True
        except (EOFError, zstd.ZstdError):
            plain.seek(0)
            plain.truncate()
        left = _written(packed)
        decompressor = zstd.ZstdDecompressor()
        while left > 0 and not decompressor.eof:
            plain.write(decompressor.decompress(packed.read(min(_BLOCK, left))))
            left -= _BLOCK
    return False


def _is_blank(file: Path) -> bool:
    """Whether nothing of a file has reached the disk."""
    with file.open("rb") as stream:
        return not _written(stream)


def _is_cut_short(file: Path, kind: str) -> bool:
    """Whether a file of the ``kind`` ``.mcap`` or ``.db3`` starts as one, and does not end as one."""
    with file.open("rb") as stream:
        start = stream.read(_SQLITE.size)
        size = stream.seek(0, os.SEEK_END)
        if kind == ".mcap":
            stream.seek(max(size - len(_MCAP), 0))
            return start.startswith(_MCAP) and (stream.read() != _MCAP or size == len(_MCAP))
        if not start.startswith(b"SQLite format 3\0") or len(start) < _SQLITE.size:
            return False
        _, page, pages = _SQLITE.unpack(start)
        page = 65536 if page == 1 else page
        return bool(size < page * pages or _written(stream) <= page * (pages - 1))


def _finish_mcap(file: Path, target: Path) -> None:
    """Copy the whole records, also those of a chunk that is cut short, and add a footer without a summary."""
    with file.open("rb") as stream, target.open("wb") as out:
        end = _written(stream)
        out.write(stream.read(len(_MCAP)))
        for kind, body, is_whole in _mcap_records(stream, end):
            if not is_whole:
                if kind != _CHUNK_KIND or len(body) <= _CHUNK.size:
                    break
                first, last, _, _, letters = _CHUNK.unpack_from(body)
                rest = body[_CHUNK.size :]  # The compression's name, the data's length, and the data.
                plain = _decompressed(rest[:letters], rest[letters + 8 :])
                inner = _mcap_records(io.BytesIO(plain), len(plain))
                records = b"".join(_mcap_record(kind, body) for kind, body, is_whole in inner if is_whole)
                body = (
                    _CHUNK.pack(first, last, len(records), 0, 0) + struct.pack("<Q", len(records)) + records
                )
            out.write(_mcap_record(kind, body))
        out.write(_mcap_record(_DATA_END, bytes(4)) + _mcap_record(_FOOTER, bytes(20)) + _MCAP)


def _mcap_record(kind: int, body: bytes) -> bytes:
    return _RECORD.pack(kind, len(body)) + body


def _mcap_records(stream: BinaryIO, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Yield the kind and the body of each record of data up to ``end``, and whether that is whole."""
    while stream.tell() + _RECORD.size <= end:
        kind, length = _RECORD.unpack(stream.read(_RECORD.size))
        if kind in (0, _FOOTER, _DATA_END):
            return
        body = stream.read(min(length, end - stream.tell()))
        yield kind, body, len(body) == length


def _finish_sqlite(file: Path, target: Path) -> None:
    """Copy each table's rows up to the first page that is lost."""
    with closing(sqlite3.connect(file)) as old, closing(sqlite3.connect(target)) as new, new:
        old.execute("PRAGMA writable_schema = ON")  # Otherwise a file that is too short is not read at all.
        for name, sql in old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
            new.execute(sql)
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f'SELECT * FROM "{name}" ORDER BY rowid'):
                    new.execute(f'INSERT INTO "{name}" VALUES ({",".join("?" for _ in row)})', row)


def _finish_ros1(file: Path, target: Path) -> int:
    """Copy the whole messages of a ROS 1 bag that has no index, and return how many they are."""
    connections: dict[bytes | None, Connection] = {}
    count = 0
    with file.open("rb") as stream, rosbag1.Writer(target) as writer:
        end = _written(stream)
        stream.seek(_ROS1_START)
        for fields, data in _ros1_records(stream, end):
            kind = fields.get(b"op")
            number = fields.get(b"conn")
            if kind == _ROS1_CONNECTION and number not in connections:
                about = {key.decode(): value.decode() for key, value in _fields(data).items()}
                connections[number] = writer.add_connection(
                    fields[b"topic"].decode(),
                    about["type"].replace("/", "/msg/"),
                    msgdef=about["message_definition"],
                    md5sum=about["md5sum"],
                    callerid=str(len(connections)),  # Two publishers of one topic stay apart.
                )
            elif kind == _ROS1_MESSAGE and number in connections:
                seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
                writer.write(connections[number], seconds * 10**9 + nanoseconds, data)
                count += 1
    return count


def _ros1_records(stream: BinaryIO, end: int) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Yield the header and data of each whole record, with those in chunks in the chunks' place."""
    while stream.tell() < end:
        length = int.from_bytes(stream.read(4), "little")
        if not 0 < length <= end - stream.tell():
            return
        fields = _fields(stream.read(length))
        size = int.from_bytes(stream.read(4), "little")
        left = max(end - stream.tell(), 0)
        if fields.get(b"op") == _ROS1_CHUNK:  # The one that was open has no length yet.
            plain = _decompressed(fields[b"compression"], stream.read(min(size or left, left)))
            yield from _ros1_records(io.BytesIO(plain), len(plain))
        elif size > left:
            return
        else:
            yield fields, stream.read(size)


def _fields(header: bytes) -> dict[bytes, bytes]:
    """Return the ``name=value`` pairs of a ROS 1 header, each of which follows its length."""
    fields = {}
    stream = io.BytesIO(header)
    while length := stream.read(4):
        name, _, value = stream.read(int.from_bytes(length, "little")).partition(b"=")
        fields[name] = value
    return fields


def _written(stream: BinaryIO) -> int:
    """Return the length of a file without the zeros at its end, and go to its start."""
    end = stream.seek(0, os.SEEK_END)
    block = b""
    while end and not block:
        start = stream.seek(max(end - _BLOCK, 0))
        block = stream.read(end - start).rstrip(b"\0")
        end = start + len(block)
    stream.seek(0)
    return end


def _decompressed(compression: bytes, data: bytes) -> bytes:
    """Return as much as the start of a compressed stream gives."""
    if compression not in _DECOMPRESSORS:
        return data
    module, name = _DECOMPRESSORS[compression]
    return getattr(importlib.import_module(module), name)().decompress(data)
