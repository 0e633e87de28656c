"""The versions that every result records."""

from importlib import metadata
from platform import python_version

import numpy as np
import scipy


def versions() -> dict[str, str]:
    try:
        own = metadata.version("lrtan_sparse")
    except metadata.PackageNotFoundError:
        own = "not installed"
    return {
        "lrtan_sparse": own,
        "python": python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
