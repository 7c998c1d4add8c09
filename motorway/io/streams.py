"""Opens a file as a stream, unpacked if it is gzipped, and within the limits on size."""

import gzip
import io
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from motorway.errors import InputError
from motorway.files.yaml_file import encoding_of

MAX_STREAMED_BYTES = 10_000_000_000  # unpacked
MAX_WHOLE_BYTES = 200_000_000  # unpacked, of what must be in memory at once
MAX_PACKING_RATIO = 250  # a national DATEX II feed packs 54 to 1
RATIO_CHECKED_FROM_BYTES = 10_000_000
GZIP_MARK = b"\x1f\x8b"
HEAD_BYTES = 256_000


def held_in_memory(contents: Mapping[str, bytes]) -> list[Path]:
    """Paths that open these contents. No disk is touched, by them or by paths made from them."""

    class Held(type(Path())):  # type: ignore[misc]
        def is_file(self) -> bool:
            return self in by_path

        exists = is_file

        def open(self, _mode: str) -> IO[bytes]:
            return io.BufferedReader(io.BytesIO(by_path[self]))

    by_path = {Held(name).absolute(): content for name, content in contents.items()}
    return list(by_path)


def check_size(path: Path, unpacked_bytes: int, packed_bytes: int, max_bytes: int) -> None:
    if unpacked_bytes > max_bytes:
        raise InputError(f"{path}: over {max_bytes // 10**6:,} MB unpacked. Split it, say by day.")
    if unpacked_bytes > max(RATIO_CHECKED_FROM_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise InputError(
            f"{path}: it unpacks to over {MAX_PACKING_RATIO} times its size, which detector data "
            "does not. If you trust it, unpack it first."
        )


class _Unpacked(io.RawIOBase):
    def __init__(self, path: Path, file: io.BufferedReader, max_bytes: int) -> None:
        self._path, self._file, self._max_bytes, self._count = path, file, max_bytes, 0
        size = file.seek(0, io.SEEK_END)
        file.seek(0)
        check_size(path, size, size, max_bytes)
        is_packed = file.peek(2).startswith(GZIP_MARK)
        self._stream = gzip.GzipFile(fileobj=file) if is_packed else file

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._stream.readinto(buffer)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            problem = "the gzip data is cut off or damaged. Copy it again."
            raise InputError(f"{self._path}: {problem}") from None
        self._count += count
        check_size(self._path, self._count, self._file.tell(), self._max_bytes)
        return count


@contextmanager
def open_bytes(path: Path, max_bytes: int = MAX_STREAMED_BYTES) -> Iterator[IO[bytes]]:
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: a folder or a pipe, not a file. Give the files themselves.")
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}. Check the path.") from None
    with file:
        yield io.BufferedReader(_Unpacked(path, file, max_bytes), 1 << 16)


@contextmanager
def open_text(
    path: Path, encoding: str | None = None, max_bytes: int = MAX_STREAMED_BYTES
) -> Iterator[IO[str]]:
    """A byte-order mark overrides `encoding`. Bytes that cannot be decoded become U+FFFD."""
    marked = encoding_of(read_head(path, 4))
    with open_bytes(path, max_bytes) as stream:
        try:
            yield io.TextIOWrapper(stream, marked or encoding or "utf-8", errors="replace")
        except UnicodeError:  # UTF-16 and UTF-32 insist on their byte-order mark
            raise InputError(f"{path}: it is not in {encoding}. Correct the encoding.") from None


def read_head(path: Path, count: int = HEAD_BYTES) -> bytes:
    with open_bytes(path) as stream:
        return stream.read(count)


def read_bytes(path: Path) -> bytes:
    with open_bytes(path, MAX_WHOLE_BYTES) as stream:
        return stream.read()
