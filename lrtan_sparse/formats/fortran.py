"""Numbers in Fortran's fixed fields, such as (1P,4D20.12): they may touch, and lack their E."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrtan_sparse.errors import InputError
from lrtan_sparse.formats.parts import check_range, plain_ascii
from lrtan_sparse.model import Array

EXPONENTS = bytes.maketrans(b"dDqQE", b"eeeee")
_FORMAT = re.compile(
    r"\((?:(?P<scale>[+-]?\d{1,2})P,?)?(?P<count>\d{0,4})\(?(?:(?P<inner>[+-]?\d{1,2})P,?)?"
    r"(?:(?P<gap>\d{1,2})X,?)?(?P<letter>[IFEDG])[SN]?(?P<width>\d{1,3})"
    r"(?:\.(?P<decimals>\d{1,2})(?:E\d)?)?(?:,(?P<after>\d{1,2})X)?\)?\)"
)
_BARE_EXPONENT = re.compile(rb"(?<=[\d.])(?=[+-]\d)")
_BLOCK = 4096  # lines to convert at a time


class Format(NamedTuple):
    per_line: int
    letter: str
    width: int
    decimals: int
    scale: int

    @classmethod
    def of(cls, text: str) -> "Format":
        found = _FORMAT.fullmatch("".join(text.upper().split()))
        if not found or not int(found["count"] or 1):
            raise InputError(
                f"the Fortran format {text!r} is not understood. "
                "Expected one such as (16I5) or (1P,4E20.12)."
            )
        width = sum(int(found[part] or 0) for part in ("gap", "width", "after"))
        decimals = 0 if found["letter"] == "I" else int(found["decimals"] or 0)
        scale = 0 if found["letter"] == "I" else int(found["scale"] or found["inner"] or 0)
        return cls(int(found["count"] or 1), found["letter"], width, decimals, scale)

    def lines_for(self, count: int) -> int:
        return -(-count // self.per_line)

    def numbers(self, text: bytes, count: int) -> Array:
        """Exactly `count` numbers from whole lines, or else a ValueError."""
        text = text.translate(EXPONENTS)
        try:  # many programs keep their numbers apart, but not to the width that they declare
            return self._values(text.split(), count)
        except ValueError:
            return self._values(self._cut(text.splitlines(), count), count)

    def _cut(self, lines: list[bytes], count: int) -> list[bytes]:
        fields: list[bytes] = []
        for line in filter(bytes.strip, lines):
            wanted = min(self.per_line, count - len(fields))
            # SciPy writes its values one place narrower than it declares.
            is_narrow = self.letter == "E" and len(line) == wanted * (self.width - 1)
            width = self.width - is_narrow
            # Punched cards carry their own number beyond the fields, from column 73 on.
            if len(line) < wanted * width or line[wanted * width : 72].strip() or width < 1:
                raise ValueError
            fields += [line[k : k + width].strip() for k in range(0, wanted * width, width)]
        return [field.replace(b"e ", b"e+") for field in fields]

    def _values(self, fields: list[bytes], count: int) -> Array:
        text = b" ".join(fields)
        signs = b"+- " if self.letter == "I" else b"+- .eNanIfity"
        if len(fields) != count or text.translate(None, b"0123456789" + signs):
            raise ValueError
        try:
            values = np.fromiter(map(float, fields), float, count)
        except ValueError:  # an exponent of three digits takes the place of its E
            if self.letter == "I":
                raise
            fields = [_BARE_EXPONENT.sub(b"e", field) for field in fields]
            values = np.fromiter(map(float, fields), float, count)
        # On input, a scale factor counts only for a field without an exponent.
        if self.scale and text.count(b"e") != count:
            values[[b"e" not in field for field in fields]] /= 10.0**self.scale
        if self.letter == "F" and text.count(b".") != count:  # the point is implied
            values[[b"." not in field for field in fields]] /= 10.0**self.decimals
        return values


class Section(NamedTuple):
    """A list of numbers in a file, whose lines but the last are equally long."""

    path: Path
    form: Format
    total: int  # numbers
    start: int
    step: int  # bytes from line to line
    end: int

    @classmethod
    def at(cls, path: Path, start: int, form: Format, total: int) -> "Section":
        with path.open("rb") as file:
            file.seek(start)
            step = len(file.readline())
            if (last := start + step * (form.lines_for(total) - 1)) >= file.seek(0, 2) or not step:
                raise ValueError(f"it ends within a list of {total} numbers")
            file.seek(last)
            return cls(path, form, total, start, step, last + len(file.readline()))

    @property
    def lines(self) -> int:
        return self.form.lines_for(self.total)

    def indices(self, wanted: range) -> Array:
        """Counted from 0."""
        return self.numbers(wanted) - 1

    def numbers(self, wanted: range) -> Array:
        check_range(wanted, self.total)
        per_line, blocks = self.form.per_line, [np.zeros(0)]
        first, stop = wanted.start // per_line, self.form.lines_for(wanted.stop)
        with self.path.open("rb") as file:
            file.seek(self.start + first * self.step)
            for k in range(first, stop, _BLOCK):
                lines = min(_BLOCK, stop - k)
                is_last = k + lines == self.lines
                text = file.read(self.end - file.tell() if is_last else lines * self.step)
                ends = text[self.step - 1 :: self.step][: lines - is_last]
                if ends.strip(b"\n") or (text := plain_ascii(text)).count(b"\n") != lines:
                    raise ValueError("its lines differ in length")
                count = min(self.total - k * per_line, lines * per_line)
                blocks.append(self.form.numbers(text, count))
        return np.concatenate(blocks)[wanted.start - first * per_line :][: len(wanted)]
