"""The gzip layer, which may lie around a file of any format."""

import gzip
import io
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.memory import check_room

_PIECE = 2**16
_SMALL, _RATIO = 2**27, 200  # beyond this size, a file may grow by this factor at most


def is_packed(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def head(path: Path) -> bytes:
    """Enough of the content to tell its format."""
    if is_packed(path):
        return next(_pieces(path), b"")
    with path.open("rb") as file:
        return file.read(_PIECE)


def content(path: Path) -> bytes:
    if not is_packed(path):
        check_room(2 * path.stat().st_size, "reading it")
        return path.read_bytes()
    unpacked, most = io.BytesIO(), max(_SMALL, _RATIO * path.stat().st_size)
    for count, piece in enumerate(_pieces(path), 1):
        unpacked.write(piece)
        if unpacked.tell() > most:
            raise InputError(
                f"it unpacks to more than {_RATIO} times its size. "
                "If it is meant to, unpack it with gunzip first."
            )
        if count % 256 == 0:
            check_room(2 * unpacked.tell(), "unpacking it")
    return unpacked.getvalue()


def opened(path: Path) -> BinaryIO:
    return io.BytesIO(content(path)) if is_packed(path) else path.open("rb")


def _pieces(path: Path) -> Iterator[bytes]:
    try:
        with gzip.open(path) as file:
            while piece := file.read(_PIECE):
                yield piece
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"this gzip file is damaged or cut short: {error}.") from None
