"""Matrix Market files, each of which holds one matrix without a name."""

import io
from collections.abc import Collection
from pathlib import Path
from typing import Any

import scipy.io


def recognises(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith(b"%%matrixmarket")


def read(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    text = path.read_bytes().lstrip(b"\xef\xbb\xbf \t\r\n") + b"\n"
    return {"": scipy.io.mmread(io.BytesIO(text))}
