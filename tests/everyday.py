"""Beams, heat paths and lines in SI units, and their responses by dense algebra alone."""

from math import tau
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from lrtan_sparse import Model
from tests.judge import dense, exact_response, floored


class Bar(NamedTuple):
    """An Euler–Bernoulli beam with a square section."""

    length: float
    modulus: float
    density: float
    side: float = 0.02

    @property
    def rigidity(self):
        return self.modulus * self.side**4 / 12

    @property
    def mass(self):
        return self.density * self.side**2 * self.length

    def hertz(self, roots):
        """The natural frequencies for these roots of cos x cosh x = ±1."""
        return np.square(roots) * np.sqrt(self.rigidity / self.mass / self.length**3) / tau

    def matrices(self, cells, clamped=False):
        """M and K of Hermite elements, with a deflection and a slope at each node."""
        h, (M, K) = self.length / cells, np.zeros((2, 2 * cells + 2, 2 * cells + 2))
        units = np.outer([1, h, 1, h], [1, h, 1, h])
        mass = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
        bending = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
        for first in range(0, 2 * cells, 2):
            own = slice(first, first + 4)
            M[own, own] += self.mass / cells / 420 * units * mass
            K[own, own] += self.rigidity / h**3 * units * bending
        return (M[2:, 2:], K[2:, 2:]) if clamped else (M, K)


STEEL, ALUMINIUM = Bar(0.3, 210e9, 7850), Bar(0.6, 70e9, 2700)
FREE_ROOTS = 4.730041, 7.853205
CLAMPED_ROOTS = 1.875104, 4.694091, 7.854757, 10.995541
RATIO = {"ratio": 0.02}


def collocated(M, K, unknowns, damping=RATIO):
    B = np.eye(len(M))[:, unknowns]
    return Model.second_order(M, K, B, B.T, damping=damping)


def modal_terms(model, omega, rigid=0, shift=0.0):
    """Each mode's share of the displacements, the slowest first, with damping by a law.

    The pencil is turned round, so that the slow modes stay sharp and M may be singular. A free
    structure needs a `shift`, of about its first eigenvalue, and its number of `rigid` modes.
    """
    M, law, s = dense(model.M), model.damping, 1j * np.c_[omega]
    masses, shapes = la.eigh(M, dense(model.K) + shift * M)
    masses, shapes = masses[::-1].clip(min=0), shapes[:, ::-1]
    springs = (1 - shift * masses) * (np.arange(len(M)) >= rigid)
    if hasattr(law, "ratio"):
        dampers = 2 * law.ratio * np.sqrt(masses * springs)
    else:
        dampers = law.mass * masses + law.stiffness * springs if law else 0
    gains = 1 / (masses * s**2 + dampers * s + springs)
    return np.einsum("ik,wk,kj->kwij", dense(model.C) @ shapes, gains, shapes.T @ dense(model.B))


def peak_error(G, R, rigid=0.0):
    """Over each channel's flexible peak, or over its rigid-body line where that is higher."""
    return (abs(G - R) / np.maximum(floored(abs(G - rigid).max(axis=0), 1e-3), abs(rigid))).max()


def pointwise_errors(G, R, omega=None):
    """The worst channel's at each frequency. With `omega`, the floor rolls off as a mass does."""
    floor = floored(abs(G).max(axis=0), 1e-3)
    for power in () if omega is None else (1, 2):
        weights = np.maximum(omega, 1e-30)[:, None, None] ** power
        floor = np.minimum(floor, (weights * abs(G)).max(axis=0) / weights)
    return (abs(G - R) / np.maximum(floored(abs(G), 1e-2), 1e-6 * floor)).max(axis=(1, 2))


def resonances_in_hertz(rom):
    return np.sort(abs(rom.poles[rom.poles.imag > 0])) / tau


def least_dissipation(rom, omega):
    """The lowest eigenvalue of R + R*, over the size of R. A passive model has none below 0."""
    R = exact_response(rom, omega)
    lowest = np.linalg.eigvalsh(R + R.conj().transpose(0, 2, 1))[:, 0]
    return (lowest / np.linalg.norm(R, axis=(1, 2))).min()


# Thickness, area, conductivity and heat capacity by volume, from a die down to its plate.
_LAYERS = (
    (2e-4, 1e-4, 130, 1.63e6),
    (1e-4, 1e-4, 55, 1.70e6),
    (3e-4, 1.2e-4, 390, 3.43e6),
    (6e-4, 1.5e-4, 24, 3.43e6),
    (3e-3, 4e-4, 390, 3.43e6),
    (1e-4, 1e-3, 3, 2.5e6),
    (5e-3, 2e-3, 180, 2.43e6),
)


def heat_path(to_ambient, ports=(0,), cells=8):
    """A power module's layers in finite volumes. Its last cell loses `to_ambient` W/K.

    A port is a cell or a slice of cells, over which it spreads its heat and takes its mean.
    """
    thickness, area, conductivity, capacity = np.repeat(_LAYERS, cells, axis=0).T
    halves, nodes = thickness / cells / (2 * conductivity * area), np.eye(len(area))
    steps = np.diff(nodes, axis=0)
    K = steps.T / (halves[1:] + halves[:-1]) @ steps + to_ambient * np.diag(nodes[-1])
    B = np.transpose([nodes[np.r_[port]].mean(axis=0) for port in ports])
    return Model(-K, B, B.T, E=np.diag(capacity * area * thickness / cells))


def rlc_line(sections, ohms=0.2, henries=1.0, farads=1.0):
    """In modified nodal analysis, with a voltage source at each end and their currents as outputs.

    A section is a capacitor to ground, then a resistor and an inductor in series. The nodes between
    these two have no capacitor, and the first capacitor lies across a source: the index is 2.
    """
    nodes, count = np.eye(2 * sections + 2), 2 * sections + 2
    resistors, coils = nodes[:, ::2] - nodes[:, 1::2], nodes[:, 1:-1:2] - nodes[:, 2::2]
    branches = np.c_[coils, -nodes[:, [0, -1]]]
    A = la.block_diag(-resistors @ resistors.T / ohms, np.zeros((sections + 2, sections + 2)))
    A[:count, count:], A[count:, :count] = -branches, branches.T
    E = np.diag(np.r_[np.tile([farads, 0], sections), 0, 0, np.full(sections, henries), 0, 0])
    B = np.eye(len(A))[:, -2:]
    return Model(A, B, B.T, E=E)
