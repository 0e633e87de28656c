"""MAT-files of version 5, which MATLAB's `save` writes with -v6 and -v7."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import scipy.io
import scipy.sparse as sp

from lrtan_sparse.errors import InputError


def recognises(head: bytes) -> bool:
    return head[126:128] in (b"IM", b"MI") and b"\0" in head[124:126]


def read(path: Path, wanted: Collection[str]) -> dict[str, Any]:
    """All variables by name. Only the wanted ones are read; the others are None."""
    with path.open("rb") as file:
        if scipy.io.matlab.matfile_version(file)[0] == 2:
            raise InputError("MAT-files of version 7.3 are not supported. Save it with -v7.")
        names = [name for name, _, _ in scipy.io.whosmat(file)]
        values = scipy.io.loadmat(file, variable_names=[name for name in names if name in wanted])
    for value in values.values():
        if sp.issparse(value):  # the reader trusts the file's indices, and SciPy's kernels would
            value.check_format(full_check=True)
    return {name: values.get(name) for name in names}
