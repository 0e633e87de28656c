"""A hash of every entry of a model that does not depend on how its rows are divided."""

import hashlib
from typing import Any

import numpy as np
import scipy.sparse as sp

from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks

_CHUNK = 2**15  # entries that are hashed at once, so that they stay in the cache
_ODD = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xD1B54A32D192ED03)


def fingerprint(local: LocalModel, ranks: Ranks) -> str:
    """Of a share as it was given, before any renumbering. Collective."""
    total, size = hashlib.sha256(), int(ranks.sum(len(local.states)))
    for name, M in sorted((local.square | local.tall).items()):
        whole = sum(ranks.gather(_sum_over_entries(sp.csr_array(M), local.states))) % 2**64
        total.update(f"{name} {size} {M.shape[1]} {whole};".encode())
    total.update((local.D + 0j).astype("<c16").tobytes())
    if local.ratio:
        total.update(f"ratio {local.ratio!r}".encode())
    return total.hexdigest()


def _sum_over_entries(M: Any, rows: Array) -> int:
    """A sum, unlike a running hash, is the same in any order. Stored zeros add nothing."""
    starts, total = np.repeat(rows.astype(np.uint64) * np.uint64(M.shape[1]), np.diff(M.indptr)), 0
    for first in range(0, M.nnz, _CHUNK):
        chunk = slice(first, first + _CHUNK)
        key, values = starts[chunk] + M.indices[chunk].astype(np.uint64), M.data[chunk]
        for part in (values.real, values.imag) if np.iscomplexobj(values) else (values,):
            key = mixed(key + _ODD[0])
            bits = np.ascontiguousarray(part, float).view(np.uint64)
            total += int(mixed(key ^ bits).sum(where=part != 0))
    return total


def mixed(x: Array) -> Array:
    """A bijection of 64-bit words in which each bit of the result depends on all."""
    for odd in _ODD:
        x = (x ^ (x >> np.uint64(32))) * odd
    return x ^ (x >> np.uint64(29))
