"""Stretches of a file, or of a compressed stream in it, whose bytes are read only when needed."""

import zlib
from dataclasses import dataclass
from io import BytesIO
from typing import Any, BinaryIO

import numpy as np

from lrtan_sparse.formats.memory import check_room
from lrtan_sparse.model import Array

_PIECE = 2**16  # bytes to unpack at a time
_STEP = 2**22  # unpacked bytes between the places from which unpacking can start again


class Stream:
    """The `size` bytes of a file from `start` on."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        self._file, self._start, self._size = file, start, size

    def fill(self, buffer: Any, position: int) -> int:
        """Returns the number of bytes that there were for it."""
        self._file.seek(self._start + position)
        return self._file.readinto(buffer)  # type: ignore[attr-defined]

    def verify(self, most: int) -> None:
        """Check the stream's checksum if it has one, and that it ends within so many bytes."""


class Deflated(Stream):
    """What those bytes unpack to with zlib. Only the stretch that is asked for is kept."""

    def __init__(self, file: BinaryIO, start: int, size: int) -> None:
        super().__init__(file, start, size)
        self._unpacker, self._taken, self._position = zlib.decompressobj(), 0, 0
        self._marks = {0: (self._unpacker.copy(), 0)}

    def fill(self, buffer: Any, position: int) -> int:
        self._go_to(position)
        filled = 0
        while filled < len(buffer) and (piece := self._next(len(buffer) - filled)):
            buffer[filled : filled + len(piece)] = piece
            filled += len(piece)
        return filled

    def verify(self, most: int) -> None:
        self._go_to(most + 1)
        if not self._unpacker.eof or self._position > most:
            raise ValueError("a compressed variable cannot be unpacked")

    def _go_to(self, position: int) -> None:
        mark = min(position // _STEP * _STEP, max(self._marks))
        if not mark <= self._position <= position:
            unpacker, self._taken = self._marks[mark]
            self._unpacker, self._position = unpacker.copy(), mark
        while self._position < position and self._next(position - self._position):
            pass

    def _next(self, most: int) -> bytes:
        """At least one byte, unless the stream has ended."""
        most = min(most, _PIECE, _STEP - self._position % _STEP)
        while not self._unpacker.eof:
            self._file.seek(self._start + self._taken)
            packed = self._file.read(min(_PIECE // 4, self._size - self._taken))
            try:
                piece = self._unpacker.decompress(packed, most)
            except zlib.error:
                raise ValueError("a compressed variable cannot be unpacked") from None
            self._taken += len(packed) - len(self._unpacker.unconsumed_tail)
            self._position += len(piece)
            if piece and self._position % _STEP == 0:
                self._marks[self._position] = self._unpacker.copy(), self._taken
            if piece or not packed:
                return piece
        return b""


@dataclass(frozen=True)
class Span:
    """Some bytes of a stream. Slicing reads nothing."""

    stream: Stream
    places: range

    @classmethod
    def of(cls, data: bytes) -> "Span":
        return cls(Stream(BytesIO(data), 0, len(data)), range(len(data)))

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, part: slice) -> "Span":
        return Span(self.stream, self.places[part])

    def __bytes__(self) -> bytes:
        return self.numbers("u1").tobytes()

    def numbers(self, kind: str, wanted: range | None = None) -> Array:
        """All numbers of this type, or a range of them."""
        width = np.dtype(kind).itemsize
        if len(self) % width:
            raise ValueError("a list of numbers ends within one of them")
        wanted = range(len(self) // width) if wanted is None else wanted
        if wanted.stop * width > len(self):
            raise ValueError("a list of numbers ends too early")
        check_room(2 * width * len(wanted), "one of its variables")
        found = np.empty(len(wanted), kind)
        room = found.view(np.uint8).data
        if self.stream.fill(room, self.places.start + wanted.start * width) < len(room):
            raise ValueError("a variable ends too early")
        return found
