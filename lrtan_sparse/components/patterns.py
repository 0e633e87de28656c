"""The patterns of temperature on a large interface that are followed at all frequencies.

Heat at a high frequency stays in a thin layer under the face, and each pattern there takes states
of its own. For all patterns of a fine face, that is most of the model.
"""

import numpy as np
import scipy.linalg as la

from lrtan_sparse import tuning
from lrtan_sparse.components.physics import Physics
from lrtan_sparse.model import Array
from lrtan_sparse.model.interface import Interface

MOST_PATTERNS = 128  # each takes about four states, and the dense work grows with the cube
_RATES = 10.0 ** np.arange(-3, 3)  # around that of a single node: a sharp load acts at these


def smooth_patterns(
    physics: Physics, interface: Interface, stiffness: Array, mass: Array, loads: Array
) -> Array | None:
    """Orthonormal columns, or None for all: the slowest modes of each face, and its constant.

    The temperatures under the part's own `loads` are among them too, however sharp they are.
    """
    m = len(stiffness)
    if physics.band or m <= MOST_PATTERNS:
        return None
    faces = list(interface.faces.values()) or [np.arange(m)]
    blocks, left = [], MOST_PATTERNS
    for k, face in enumerate(sorted(faces, key=len)):
        count = min(len(face), max(1, left // (len(faces) - k)))
        K, M = stiffness[np.ix_(face, face)], mass[np.ix_(face, face)]
        slowest = la.eigh(M, K + M * (K.trace() / M.trace() or 1.0))[1][:, len(face) - count :]
        block = np.zeros((m, count + 1))
        block[face] = np.c_[slowest, np.ones(len(face))]
        blocks.append(block / la.norm(block, axis=0))
        left -= count
    for rate in stiffness.trace() / mass.trace() * _RATES:
        block = la.solve(stiffness + rate * mass, loads[:, loads.any(axis=0)], assume_a="sym")
        blocks.append(block / la.norm(block, axis=0))
    return la.orth(np.hstack(blocks), tuning.HALF_PRECISION)
