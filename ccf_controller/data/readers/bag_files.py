"""The storage files of a bag, opened one by one so that no ``metadata.yaml`` is needed.

A file that a crash cut short stops in the middle of a record. After a power loss it often goes on in zeros,
as its length had reached the disk and its last blocks had not. Such a file is read from a finished copy,
which has all that it still holds.
"""

from __future__ import annotations

import bz2
import io
import mmap
import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import lz4.frame
import yaml
from rosbags import rosbag1
from rosbags.interfaces import Connection
from rosbags.rosbag2 import Reader

from ...core.errors import CcfError, InputError, describe
from .source import BAG_SUFFIXES, Notes, listed, natural_order

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

Readers = Sequence[rosbag1.Reader | Reader]
_Stream = mmap.mmap | io.BytesIO
_Fields = dict[str, bytes]

_CUT_SHORT = "was not closed, and is read up to its last whole message"
_BLOCK = 1 << 16  # Bytes that are read at a time.
_ZSTD = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS = {
    b"zstd": zstd.ZstdDecompressor,
    b"lz4": lz4.frame.LZ4FrameDecompressor,
    b"bz2": bz2.BZ2Decompressor,
}
_SQLITE = struct.Struct(">16xH10xI")  # After its magic: the size of a page, and their number.

_MCAP = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # Its kind and length.
_CHUNK = 0x06
_CHUNK_START = 28  # Bytes of its times, size and checksum. The name of its compression follows.
_FOOTER = 0x02
_DATA_END = 0x0F
_MCAP_END = struct.pack("<BQ4xBQ20x", _DATA_END, 4, _FOOTER, 20) + _MCAP  # Without a checksum or a summary.

_ROS1_MESSAGE = b"\x02"
_ROS1_CHUNK = b"\x05"
_ROS1_CONNECTION = b"\x07"


@contextmanager
def open_bag(path: Path, notes: Notes) -> Iterator[Readers]:
    """Yield an open reader for each storage file of a folder or bare file. The bag itself is not changed."""
    with TemporaryDirectory(prefix="ccf_bag_") as scratch, ExitStack() as stack:
        if path.is_file() and not path.name.endswith(BAG_SUFFIXES):
            with damage_explained(path.name):
                try:
                    reader = stack.enter_context(rosbag1.Reader(path))
                except rosbag1.ReaderError:
                    reader = stack.enter_context(rosbag1.Reader(_finished_ros1(path, scratch)))
                    notes.append(f"{path.name} {_CUT_SHORT}")
            yield [reader]
            return
        readers = []
        files = _storage_files(path, notes) if path.is_dir() else [path]
        for number, file in enumerate(files):
            if number and not _written_size(file):
                notes.append(f"skipped {file.name}, which is empty")
                continue
            try:
                with damage_explained(file.name):
                    readers.append(stack.enter_context(Reader(_readable(file, scratch, notes))))
            except InputError as error:
                if not number or file != files[-1]:
                    raise
                notes.append(f"skipped the last file: {error}")  # The recorder had only just begun it.
        if not any(reader.message_count for reader in readers) and any(_CUT_SHORT in note for note in notes):
            raise InputError("it was cut short before its first whole message")
        yield readers


@contextmanager
def damage_explained(what: str) -> Iterator[None]:
    """Name ``what`` as damaged: the layers under rosbags raise errors of many unrelated types."""
    try:
        yield
    except (CcfError, OSError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise InputError(f"{what} is damaged, or not from a ROS bag ({describe(error)})") from error


def unpacked(message: bytes) -> bytes:
    """Return a serialised message, decompressed if the bag compresses each one."""
    return zstd.decompress(message) if message.startswith(_ZSTD) else message


def _storage_files(path: Path, notes: Notes) -> list[Path]:
    names = {name for name in os.listdir(path) if name.endswith(BAG_SUFFIXES) and name[0] != "."}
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
    whole = names - {f"{name}.zstd" for name in names}
    return [path / name for name in sorted(whole, key=natural_order)]


def _readable(file: Path, scratch: str, notes: Notes) -> Path:
    """Return a plain, finished storage file with the content of ``file``, in the folder ``scratch``."""
    target = Path(mkdtemp(dir=scratch), "bag" + Path(file.name.removesuffix(".zstd")).suffix)
    whole = True
    journals = [end for end in ("-wal", "-journal") if os.path.exists(f"{file}{end}")]
    if file.suffix == ".zstd":
        whole = _unpack(file, target)
    elif journals:  # The recorder was killed, and its last messages are in the journal.
        for end in ("", *journals):
            shutil.copyfile(f"{file}{end}", f"{target}{end}")
        with closing(sqlite3.connect(target)) as database:
            database.executescript("PRAGMA writable_schema = ON; PRAGMA journal_mode = DELETE")
    else:
        try:
            target.symlink_to(file.absolute())  # rosbags puts the path into a URI without quoting it.
        except OSError:  # On Windows, a link takes a privilege.
            shutil.copyfile(file, target)
    finish = _finished_mcap if target.suffix == ".mcap" else _finished_sqlite
    finished = finish(target)
    if finished or not whole:
        notes.append(f"{file.name} {_CUT_SHORT}")
    return finished or target


def _unpack(file: Path, target: Path) -> bool:
    """Decompress a ``.zstd`` file as far as it goes. Return whether it is whole."""
    with suppress(EOFError, zstd.ZstdError), zstd.open(file) as whole, target.open("wb") as plain:
        shutil.copyfileobj(whole, plain)
        return True
    decompressor = zstd.ZstdDecompressor()
    with _written(file) as packed, target.open("wb") as plain:
        while not decompressor.eof and (block := packed.read(_BLOCK)):
            plain.write(decompressor.decompress(block))
    return False


def _finished_mcap(file: Path) -> Path | None:
    """If a file starts as an MCAP file and does not end as one, return a copy that does."""
    with file.open("rb") as stream:
        if stream.read(len(_MCAP)) != _MCAP:
            return None
        if stream.peek():
            stream.seek(-len(_MCAP), os.SEEK_END)
        if stream.read() == _MCAP:
            return None
    target = file.with_stem("finished")
    with _written(file) as written, target.open("wb") as out:
        out.write(written.read(len(_MCAP)))
        out.writelines(_mcap_records(written))
        out.write(_MCAP_END)
    return target


def _mcap_records(stream: _Stream) -> Iterator[bytes]:
    """Yield each whole record of data, with those of a chunk that is cut short in the chunk's place."""
    while len(head := stream.read(_RECORD.size)) == _RECORD.size:
        kind, length = _RECORD.unpack(head)
        if kind in (0, _FOOTER, _DATA_END):
            return
        body = stream.read(min(length, sys.maxsize))
        if len(body) == length:
            yield head + body
        elif kind == _CHUNK:
            chunk = io.BytesIO(body[_CHUNK_START:])
            compression = chunk.read(_length(chunk))
            chunk.read(8)  # The length of the data.
            yield from _mcap_records(_decompressed(compression, chunk.read()))


def _finished_sqlite(file: Path) -> Path | None:
    """If a database has lost its last pages, return a copy of each table's rows up to the first of those."""
    with file.open("rb") as stream:
        start = stream.read(_SQLITE.size)
    if not start.startswith(b"SQLite format 3\0") or len(start) < _SQLITE.size:
        return None
    page, pages = _SQLITE.unpack(start)
    if page == 1:
        page = 65536
    if file.stat().st_size >= page * pages and _written_size(file) > page * (pages - 1):
        return None
    target = file.with_stem("finished")
    old = sqlite3.connect(f"{file.as_uri()}?immutable=1", uri=True)
    with closing(old), closing(sqlite3.connect(target)) as new, new:
        old.execute("PRAGMA writable_schema = ON")  # Otherwise a file that is too short is not read at all.
        for name, sql in old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
            new.execute(sql)
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f'SELECT * FROM "{name}" ORDER BY rowid'):
                    new.execute(f'INSERT INTO "{name}" VALUES ({",".join("?" * len(row))})', row)
    return target


def _finished_ros1(file: Path, scratch: str) -> Path:
    """Return a copy, in the folder ``scratch``, of the whole messages of a ROS 1 bag that has no index."""
    target = Path(scratch, "finished.bag")
    connections: dict[bytes, Connection] = {}
    has_messages = False
    with _written(file) as stream, rosbag1.Writer(target) as writer:
        stream.readline()  # The version.
        for fields, data in _ros1_records(stream):
            kind = fields.get("op")
            number = fields.get("conn", b"")
            if kind == _ROS1_CONNECTION and number not in connections:
                about = _fields(data)
                connections[number] = writer.add_connection(
                    fields["topic"].decode(),
                    about["type"].decode().replace("/", "/msg/"),
                    msgdef=about["message_definition"].decode(),
                    md5sum=about["md5sum"].decode(),
                    callerid=number.hex(),  # Two publishers of one topic stay apart.
                )
            elif kind == _ROS1_MESSAGE and number in connections:
                seconds, nanoseconds = struct.unpack("<II", fields["time"])
                writer.write(connections[number], seconds * 10**9 + nanoseconds, data)
                has_messages = True
    if not has_messages:
        raise InputError("it is a ROS 1 bag that is damaged or cut short before its first whole message")
    return target


def _ros1_records(stream: _Stream) -> Iterator[tuple[_Fields, bytes]]:
    """Yield the header and data of each whole record, with those in chunks in the chunks' place."""
    while length := _length(stream):
        header = stream.read(length)
        if len(header) < length:
            return
        fields = _fields(header)
        size = _length(stream)
        if fields.get("op") == _ROS1_CHUNK:  # The one that was open has no length yet, and takes the rest.
            yield from _ros1_records(_decompressed(fields["compression"], stream.read(size or None)))
        elif len(data := stream.read(size)) == size:
            yield fields, data


def _fields(header: bytes) -> _Fields:
    """Return the ``name=value`` pairs of a ROS 1 header, each of which follows its length."""
    fields = {}
    stream = io.BytesIO(header)
    while length := _length(stream):
        name, _, value = stream.read(length).partition(b"=")
        fields[name.decode("latin-1")] = value
    return fields


def _length(stream: _Stream) -> int:
    """Read the four bytes that say how long the next item is. At the end of the stream that is 0."""
    return int.from_bytes(stream.read(4), "little")


def _written_size(file: Path) -> int:
    """Return the length of a file without the zeros at its end."""
    with file.open("rb") as stream:
        for start in reversed(range(0, file.stat().st_size, _BLOCK)):
            stream.seek(start)
            if block := stream.read(_BLOCK).rstrip(b"\0"):
                return start + len(block)
    return 0


def _written(file: Path) -> mmap.mmap:
    """Return a file as a stream that ends before its last zeros, and gives no more than it has."""
    with file.open("rb") as stream:
        return mmap.mmap(stream.fileno(), _written_size(file), access=mmap.ACCESS_READ)


def _decompressed(compression: bytes, data: bytes) -> io.BytesIO:
    """Return as much as the start of a compressed stream gives."""
    if decompressor := _DECOMPRESSORS.get(compression):
        data = decompressor().decompress(data)
    return io.BytesIO(data)
