"""Refusing what cannot fit into memory, before any of it is allocated."""

import os
import resource
from pathlib import Path

from lrtan_sparse.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_room(size: float, what: str) -> None:
    """`what` is the subject of the message, and needs `size` bytes."""
    if size > 2**24 and size > (limit := _limit()):
        raise InputError(
            f"{what} would take {size / 1e9:.3g} GB of memory, but this process may use "
            f"{limit / 1e9:.3g} GB. If that size is right, use a machine with more memory."
        )


def _limit() -> int:
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    for path in map(Path, _CGROUP_LIMITS):
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    own = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(limits if own == resource.RLIM_INFINITY else [*limits, own])
