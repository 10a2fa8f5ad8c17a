"""Finished copies of storage files that a crash or a power loss cut short, with all that they still hold.

Such a file stops in the middle of a record. After a power loss it often goes on in zeros, as its length had
reached the disk and its last blocks had not.
"""

from __future__ import annotations

import bz2
import io
import os
import shutil
import sqlite3
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

from lz4.frame import LZ4FrameDecompressor
from rosbags import rosbag1
from rosbags.interfaces import Connection

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BLOCK = 1 << 16
_DECOMPRESSORS = {b"zstd": zstd.ZstdDecompressor, b"lz4": LZ4FrameDecompressor, b"bz2": bz2.BZ2Decompressor}
_MCAP = b"\x89MCAP0\r\n"
_RECORD = struct.Struct("<BQ")  # Of MCAP: its kind and length.
_CHUNK = struct.Struct("<QQQII")  # First and last time, size, checksum, length of the compression's name.
_FOOTER, _CHUNK_KIND, _DATA_END = 0x02, 0x06, 0x0F
_ROS1_START, _ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = 13, b"\x02", b"\x05", b"\x07"
_SQLITE = struct.Struct(">16sH10xI")  # Its magic, the size of a page, and their number.


def unpack(file: Path, target: Path) -> bool:
    """Decompress a ``.zstd`` file as far as it goes. Return whether it is whole."""
    with file.open("rb") as packed, target.open("wb") as plain:
        try:
            shutil.copyfileobj(zstd.open(packed), plain)
            return True
        except (EOFError, zstd.ZstdError):
            plain.seek(0)
            plain.truncate()
        left, decompressor = _written(packed), zstd.ZstdDecompressor()
        while left > 0 and not decompressor.eof:
            plain.write(decompressor.decompress(packed.read(min(_BLOCK, left))))
            left -= _BLOCK
    return False


def is_blank(file: Path) -> bool:
    """Whether nothing of a file has reached the disk."""
    with file.open("rb") as stream:
        return not _written(stream)


def is_cut_short(file: Path, kind: str) -> bool:
    """Whether a file of the ``kind`` ``.mcap`` or ``.db3`` starts as one, and does not end as one."""
    with file.open("rb") as stream:
        start, size = stream.read(_SQLITE.size), stream.seek(0, os.SEEK_END)
        if kind == ".mcap":
            stream.seek(max(size - len(_MCAP), 0))
            return start.startswith(_MCAP) and (stream.read() != _MCAP or size == len(_MCAP))
        if not start.startswith(b"SQLite format 3\0") or len(start) < _SQLITE.size:
            return False
        _, page, pages = _SQLITE.unpack(start)
        page = 65536 if page == 1 else page
        return bool(size < page * pages or _written(stream) <= page * (pages - 1))


def finish_mcap(file: Path, target: Path) -> None:
    """Copy the whole records, also those of a chunk that is cut short, and add a footer without a summary."""
    with file.open("rb") as stream, target.open("wb") as out:
        end = _written(stream)
        out.write(stream.read(len(_MCAP)))
        while stream.tell() + _RECORD.size <= end:
            kind, length = _RECORD.unpack(head := stream.read(_RECORD.size))
            if kind in (0, _FOOTER, _DATA_END):
                break
            body = stream.read(min(length, end - stream.tell()))
            if len(body) == length:
                out.write(head + body)
            elif kind == _CHUNK_KIND and len(body) > _CHUNK.size:
                first, last, _, _, letters = _CHUNK.unpack_from(body)
                name, data = body[_CHUNK.size :][:letters], body[_CHUNK.size + letters + 8 :]
                records = _whole_records(_decompressed(name, data))
                chunk = _CHUNK.pack(first, last, len(records), 0, 0) + struct.pack("<Q", len(records))
                out.write(_RECORD.pack(kind, len(chunk) + len(records)) + chunk + records)
        out.write(_RECORD.pack(_DATA_END, 4) + bytes(4) + _RECORD.pack(_FOOTER, 20) + bytes(20) + _MCAP)


def finish_sqlite(file: Path, target: Path) -> None:
    """Copy each table's rows up to the first page that is lost."""
    with closing(sqlite3.connect(file)) as old, closing(sqlite3.connect(target)) as new, new:
        old.execute("PRAGMA writable_schema = ON")  # Otherwise a file that is too short is not read at all.
        for name, sql in old.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table'").fetchall():
            new.execute(sql)
            with suppress(sqlite3.DatabaseError):
                for row in old.execute(f'SELECT * FROM "{name}" ORDER BY rowid'):
                    new.execute(f'INSERT INTO "{name}" VALUES ({",".join("?" * len(row))})', row)


def finish_ros1(file: Path, target: Path) -> int:
    """Copy the whole messages of a ROS 1 bag that has no index, and return how many they are."""
    connections: dict[bytes | None, Connection] = {}
    count = 0
    with file.open("rb") as stream, rosbag1.Writer(target) as writer:
        end = _written(stream)
        stream.seek(_ROS1_START)
        for fields, data in _ros1_records(stream, end):
            kind, number = fields.get(b"op"), fields.get(b"conn")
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
        fields, size = _fields(stream.read(length)), int.from_bytes(stream.read(4), "little")
        left = max(end - stream.tell(), 0)
        if fields.get(b"op") == _ROS1_CHUNK:  # The one that was open has no length yet.
            plain = _decompressed(fields[b"compression"], stream.read(min(size or left, left)))
            yield from _ros1_records(io.BytesIO(plain), len(plain))
        elif size > left:
            return
        else:
            yield fields, stream.read(size)


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + int.from_bytes(header[at : at + 4], "little")
        name, _, value = header[at + 4 : end].partition(b"=")
        fields[name], at = value, end
    return fields


def _written(stream: BinaryIO) -> int:
    """Return the length of a file without the zeros at its end, and go to its start."""
    end, block = stream.seek(0, os.SEEK_END), b""
    while end and not block:
        start = stream.seek(max(end - _BLOCK, 0))
        block = stream.read(end - start).rstrip(b"\0")
        end = start + len(block)
    stream.seek(0)
    return end


def _decompressed(compression: bytes, data: bytes) -> bytes:
    """Return as much as the start of a compressed stream gives."""
    decompressor: Any = _DECOMPRESSORS.get(compression)
    return decompressor().decompress(data) if decompressor else data


def _whole_records(data: bytes) -> bytes:
    end = 0
    while end + _RECORD.size <= len(data):
        kind, length = _RECORD.unpack_from(data, end)
        if not kind or end + _RECORD.size + length > len(data):
            break
        end += _RECORD.size + length
    return data[:end]
