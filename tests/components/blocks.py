"""Blocks of hexahedra from scikit-fem, and dense judges of what is made of them. Units are SI."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import skfem
from skfem.helpers import dot
from skfem.models.elasticity import lame_parameters, linear_elasticity
from skfem.models.poisson import laplace, mass

from lrtan_sparse import Model


@dataclass
class Block:
    K: sp.csr_array
    M: sp.csr_array
    points: np.ndarray  # of each unknown
    dofs: np.ndarray

    def at(self, axis, value):
        """The unknowns on a plane, counted from 1."""
        return 1 + np.flatnonzero(np.isclose(self.points[:, axis], value))

    def probe(self, point, dof):
        """The unit vector of the nearest node."""
        distances = np.linalg.norm(self.points - point, axis=1) + (self.dofs != dof)
        return 1.0 * (np.arange(len(distances)) == distances.argmin())

    def without(self, unknowns):
        kept = np.setdiff1d(np.arange(len(self.dofs)), unknowns - 1)
        return Block(
            self.K[kept][:, kept], self.M[kept][:, kept], self.points[kept], self.dofs[kept]
        )

    def interface(self, **faces):
        """With labels and points. Nodes are numbered by their place, so parts agree on them."""
        rows = np.concatenate(list(faces.values())) - 1
        nodes = 1 + np.rint(self.points[rows] * 1e3).astype(int) @ [1, 1000, 100_000]
        labels = [
            {"node": n, "dof": d}
            for n, d in zip(nodes.tolist(), self.dofs[rows].tolist(), strict=True)
        ]
        return {"unknowns": faces, "labels": labels, "points": self.points[rows]}


def _mesh(ends, cells, width, height):
    lengths = ends, (0, width), (0, height)
    return skfem.MeshHex.init_tensor(
        *(np.linspace(*x, n + 1) for x, n in zip(lengths, cells, strict=True))
    )


def steel(ends, cells, width=0.06, height=0.02):
    basis = skfem.Basis(
        _mesh(ends, cells, width, height), skfem.ElementVector(skfem.ElementHex1()), intorder=2
    )
    K = linear_elasticity(*lame_parameters(210e9, 0.3)).assemble(basis)
    M = skfem.BilinearForm(lambda u, v, _: 7850 * dot(u, v)).assemble(basis)
    return Block(sp.csr_array(K), sp.csr_array(M), basis.doflocs.T, 1 + np.arange(basis.N) % 3)


def conductor(ends, cells, conductivity=390, capacity=3.4e6, width=0.02, height=0.02):
    basis = skfem.Basis(_mesh(ends, cells, width, height), skfem.ElementHex1(), intorder=2)
    K, E = conductivity * laplace.assemble(basis), capacity * mass.assemble(basis)
    return Block(sp.csr_array(K), sp.csr_array(E), basis.doflocs.T, np.full(basis.N, 11))


def dense(X):
    return X.toarray() if sp.issparse(X) else np.asarray(X)


def modes(M, K, centre=1e7):
    """Squared frequencies and shapes of unit mass, with the slow ones to full accuracy."""
    masses, X = la.eigh(dense(M), dense(K) + centre * dense(M))
    return (1 / masses - centre)[::-1], (X / np.sqrt(masses))[:, ::-1]


def response(model, omega):
    """Of a `Model` with any damping, by dense algebra."""
    B, s = dense(model.B), 1j * np.asarray(omega)
    if model.K is None:
        E = np.eye(len(B)) if model.E is None else dense(model.E)
        A, C = dense(model.A), dense(model.C)
        return np.array([C @ la.solve(x * E - A, B) for x in s]) + model.D
    outputs = [0 if C is None else dense(C) for C in (model.C, model.Cv, model.Ca)]
    sensors = [outputs[0] + x * outputs[1] + x * x * outputs[2] for x in s]
    if sp.issparse(model.damping):
        M, D, K = map(dense, (model.M, model.damping, model.K))
        states = [np.linalg.solve(K + x * D + x * x * M, B) for x in s]
    else:
        values, X = modes(model.M, model.K)
        values[values < 1e-9 * values[7:].min(initial=values.max())] = 0
        law = model.damping._asdict() if model.damping else {}
        rates = (
            law.get("mass", 0)
            + law.get("stiffness", 0) * values
            + 2 * law.get("ratio", 0) * values**0.5
        )
        states = [X @ (X.T @ B / (values + x * rates + x * x)[:, None]) for x in s]
    return np.array([C @ X for C, X in zip(sensors, states, strict=True)]) + model.D


def channel_error(G, R):
    """With the floor of docs/results.md."""
    peaks = abs(G).max(axis=0)
    floor = 1e-3 * np.minimum(peaks.max(axis=0), peaks.max(axis=1)[:, None])
    return (abs(G - R).max(axis=0) / np.maximum(peaks, floor)).max()


def cantilever(cuts, cells, damping, length=0.6):
    """A beam with a force at its tip and three sensors, and the same cut at some places."""
    tip, near = [length, 0, 0], [length / 6, 0.06, 0.02]

    def model(start, end):
        block = steel((start, end), (round(cells[0] * (end - start) / length), *cells[1:]))
        block = block if start else block.without(block.at(0, 0))
        faces = {
            name: block.at(0, x) for name, x in (("left", start), ("right", end)) if 0 < x < length
        }
        sensors = [block.probe(near, 3)] * (not start)
        sensors += [block.probe(tip, 3), block.probe(tip, 2)] * (end == length)
        return Model.second_order(
            block.M,
            block.K,
            sum(block.probe(tip, dof) for dof in (1, 2, 3)) if end == length else None,
            np.array(sensors) if sensors else None,
            damping=damping(block) if callable(damping) else damping,
            interface=block.interface(**faces) if faces else None,
        )

    spans = pairwise([0, *cuts, length])
    return model(0, length), {name: model(*span) for name, span in zip("abc", spans, strict=False)}


def judge(whole, hertz):
    """From an assembly to its errors in the band: of frequencies, positions and accelerations."""
    top, natural = 2 * np.pi * hertz, np.sqrt(modes(whole.M, whole.K)[0])
    natural = natural[natural < top]
    omega = np.r_[np.linspace(0, top, 12), np.outer(natural, [0.99, 1, 1.01]).ravel()]
    omega = omega[omega <= top]
    G, squares = response(whole, omega), omega[:, None, None] ** 2

    def errors(assembly):
        own, R = (
            np.sqrt(modes(assembly.M, assembly.K)[0][: len(natural)]),
            response(assembly, omega),
        )
        return (
            abs(own / natural - 1).max(),
            channel_error(G, R),
            channel_error(G * squares, R * squares),
        )

    return errors


def at_worst(part, small, omega, ratio):
    """The error at a resonance near `omega`, with the springs or masses that make it largest.

    They balance the forces of the motion whose dynamic stiffness is most wrong for its energy.
    """
    held, m = part.interface.reading.tocsc().indices, len(part.interface)
    order = np.r_[held, np.setdiff1d(np.arange(part.K.shape[0]), held)]
    large = [dense(X)[np.ix_(order, order)] for X in (part.M, part.K)]
    pairs, condensed = (large, [dense(small.M), dense(small.K)]), []
    for M, K in pairs:
        Z = K - omega**2 * M
        X = np.r_[np.eye(m), -np.linalg.solve(Z[m:, m:], Z[m:, :m])]
        condensed.append((X.T @ Z @ X, X.T @ (K + omega**2 * M) @ X))
    (true, energy), (own, _) = condensed
    motion = la.eigh(own - true, energy)[1][:, -1]
    force, near, found = true @ motion, omega * np.linspace(0.97, 1.01, 21)[:, None], []
    work = force @ motion
    for M, K in pairs:
        f = np.pad(force, (0, len(K) - m))
        more = np.outer(f, f) / work
        values, X = modes(M + (work > 0) * more / omega**2, K - (work < 0) * more, omega**2)
        poles = values - near**2 + 2j * ratio * near * values.clip(min=0) ** 0.5
        found.append(((f @ X) ** 2 / poles).sum(axis=1))
    return abs(found[0] - found[1]).max() / abs(found[0]).max()


def beam(cells, h=0.025):
    """M and K of a free plane steel beam, 20 mm square. A node has UX, UY and a rotation."""
    bending, stretching, density = 210e9 * 0.02**4 / 12, 210e9 * 0.02**2, 7850 * 0.02**2
    along, across = np.ix_([0, 3], [0, 3]), np.ix_([1, 2, 4, 5], [1, 2, 4, 5])
    k, arms = np.zeros((6, 6)), np.outer(*[[1, h, 1, h]] * 2)
    cubic = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
    k[along], k[across] = stretching / h * (2 * np.eye(2) - 1), bending / h**3 * arms * cubic
    M, K = np.zeros((2, 3 * cells + 3, 3 * cells + 3))
    for start in range(0, 3 * cells, 3):
        cell = (slice(start, start + 6),) * 2
        M[cell] += np.diag([1, 1, 0] * 2) * density * h / 2
        K[cell] += k
    return M, K
