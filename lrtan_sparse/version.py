"""The versions that every result records."""

from importlib import metadata
from platform import python_version

import numpy as np
import scipy


def version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def versions() -> dict[str, str]:
    return {
        "lrtan_sparse": version_of("lrtan_sparse"),
        "python": python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
