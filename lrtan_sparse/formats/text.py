"""Text as people save it: with a byte-order mark, in UTF-16, with any line ends."""

import codecs
import re
from pathlib import Path
from typing import NoReturn

from lrtan_sparse.errors import InputError
from lrtan_sparse.progress import warn

# UTF-32 comes first, since its mark starts with that of UTF-16.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_DIGITS_AND_SIGNS = bytes.maketrans(b"123456789-", b"000000000+")


def decoded(data: bytes) -> str:
    """The text, with \\n for every line end. What is not Unicode is read as Windows-1252."""
    data = plain(data)
    if (place := data.find(b"\0")) >= 0:
        raise InputError(f"this is not text: line {line_at(data, place)} holds a zero byte.")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return "\n".join(_line(line, number) for number, line in enumerate(data.split(b"\n"), 1))


def _line(line: bytes, number: int) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError as error:
        text = line.decode("cp1252", "replace")
        if b"#" not in line[: error.start]:  # in a comment, a wrong guess does no harm
            warn(
                "Line %d is not UTF-8, and is read as Windows-1252: %r. "
                "If that is wrong, save the file as UTF-8.",
                *(number, text.strip()[:80]),
            )
        return text


def plain(data: bytes, whole: bool = True) -> bytes:
    """The bytes that a Unix tool would have written. Text in a code page stays in it.

    Readers of numbers work on these, which take less time and memory than a string.
    """
    if encoding := _wide_encoding(data):
        try:
            data = data.decode(encoding, "strict" if whole else "replace").encode()
        except UnicodeDecodeError as error:
            raise InputError(
                f"this text in {encoding[:6].upper()} is damaged or cut short at byte "
                f"{error.start + 1}. Save it again, best as UTF-8."
            ) from None
    while data.startswith(codecs.BOM_UTF8):  # some editors add a second one
        data = data[3:12].replace(codecs.BOM_UTF8, b"") + data[12:]
    data = data.removesuffix(b"\x1a")  # the end of a file under DOS
    if b"\r" in data:  # \r\r\n comes from writing \r\n in text mode on Windows
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _wide_encoding(data: bytes) -> str | None:
    """Without a mark, the zero bytes within the many ASCII characters tell it."""
    for encoding in _WIDE:
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    if b"\0" in (head := data[:1024]):
        for encoding in _WIDE:
            text = head.decode(encoding, "replace")
            if "\0" not in text and 2 * sum(map(str.isascii, text)) > len(text):
                return encoding
    return None


def with_plain_exponents(text: bytes) -> bytes:
    """Fortran's 1.5D+02 as 1.5e+02. A text without any is not copied."""
    return text.replace(b"D", b"e").replace(b"d", b"e")


def line_at(text: bytes, place: int) -> int:
    """The number of the line that holds a byte."""
    return text.count(b"\n", 0, place) + 1


def refuse_line(number: int, line: bytes, reason: str) -> NoReturn:
    shown = b" ".join(line[:999].split()).decode(errors="replace")[:80]
    raise InputError(f"line {number} is {shown!r}: {reason}")


def has_open_end(text: bytes) -> bool:
    """Whether the last line has no end. Refuses it if its number is visibly cut short."""
    if text[-1:].isspace():
        return False
    *others, last = re.split(rb"[\s,;]+", text[-4096:].translate(_DIGITS_AND_SIGNS))
    # A program that writes exponents gives every number the same form.
    forms = [word.lstrip(b"+") for word in others[1:] if word.strip(b"0+")][-20:]
    form, last = forms[0] if len(forms) > 2 and len(set(forms)) == 1 else b"", last.lstrip(b"+")
    is_prefix = re.fullmatch(rb"0?\.0{6,}[eEdD]\+0+", form) and form[:-1].startswith(last)
    if is_prefix and last and (b"." in last or b"0" not in others):
        refuse_line(
            line_at(text, len(text)),
            text.rpartition(b"\n")[2],
            "the file seems cut short within this number. If it is whole, end the line.",
        )
    return True


def warn_of_open_end(path: Path, text: bytes) -> None:
    if has_open_end(text):
        warn("%s: the last line has no end. Check that its number is not cut short.", path)
