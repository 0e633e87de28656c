"""Models with parameters, and their reductions on several ranks."""

import numpy as np
import scipy.sparse as sp

from lrtan_sparse import Model, reduce
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.surrogates.parametric.sweeps import Sweeps
from tests.models import heat
from tests.parts import blade, wall
from tests.recording import record

RAYLEIGH = {"mass": 2.0, "stiffness": 1e-5}


def cooled_wall(cells=40):
    """With a film on each side, and a part of its heat capacity unknown."""
    base, ends = wall(cells, film=0.0), np.eye(cells)
    board = sp.diags_array(base.E.diagonal() * (np.arange(cells) >= cells // 2))
    parameters = {
        "front": {"range": (1, 1e5), "A": -sp.diags_array(ends[0])},
        "back": {"range": (0, 1e3), "A": -sp.diags_array(ends[-1])},
        "filler": {"range": (-0.5, 2), "E": board},
    }
    return Model(base, parameters=parameters)


def cooled_plate(inputs=2, outputs=2):
    """With films on two edges, and sensors apart from its sources."""
    base = heat(11, 2, p=outputs, q=inputs)
    edges = np.arange(base.order) < 10, np.arange(base.order) % 10 == 9
    films = (-sp.diags_array(base.E.diagonal() * edge) for edge in edges)
    ranges = {name: {"range": (1, 1e4), "A": A} for name, A in zip("ab", films, strict=True)}
    return Model(base, parameters=ranges)


def windy(inputs=2, outputs=2):
    calm, blown = (heat(9, 2, wind=wind, p=outputs, q=inputs) for wind in (0, 1))
    return Model(calm, parameters={"wind": {"range": (-15, 30), "A": blown.A - calm.A}})


def loaded_blade(free=False, output="C", damping=RAYLEIGH):
    """With its modulus as a factor, and a mass at its tip."""
    M, K = blade(10, free)
    B = np.eye(len(M))[:, [-2, -8]]
    parameters = {
        "modulus": {"range": (0.5, 2), "K": K},
        "payload": {"range": (0, 0.1), "M": np.diag(B[:, 0])},
    }
    return Model.second_order(M, 0 * K, B, damping=damping, parameters=parameters, **{output: B.T})


def plain(model, values):
    """The large model at some values, summed here."""
    names = ("A", "E") if model.K is None else ("M", "K")
    matrices = {name: getattr(model, name) for name in names}
    for parameter, value in values.items():
        for name in {*names} & model.parameters[parameter].keys():
            matrices[name] = matrices[name] + value * model.parameters[parameter][name]
    if model.K is None:
        return Model(B=model.B, C=model.C, D=model.D, **matrices)
    outputs = {name: getattr(model, name) for name in ("C", "Cv", "Ca")}
    return Model.second_order(B=model.B, damping=model.damping._asdict(), **outputs, **matrices)


def with_petsc_matrices(model, comm):
    from petsc4py import PETSc

    def petsc(M):
        M, mat = sp.csr_array(M), PETSc.Mat().createAIJ(M.shape, comm=comm)
        mat.setUp()
        own = M[slice(*mat.getOwnershipRange())]
        mat.setPreallocationCSR((own.indptr, own.indices, own.data))
        mat.assemble()
        return mat

    wind = {"range": (-15, 30), "A": petsc(model.parameters["wind"]["A"])}
    return Model(petsc(model.A), model.B, model.C, E=petsc(model.E), parameters={"wind": wind})


def _on_ranks(world):
    yield "PETSc matrices", reduce(with_petsc_matrices(windy(), world), tolerance=1e-3)
    yield "structure", reduce(loaded_blade(True), tolerance=1e-3, norm="peak", band=(10, 5e3))
    yield "diffusion", reduce(cooled_plate(), tolerance=1e-2, norm="peak")
    worked = []
    found = Sweeps(Ranks(world)).over(
        [(k,) for k in range(7)], lambda x: worked.append(x) or x[0] ** 2
    )
    yield "sweep", (list(found.values()), worked)


if __name__ == "__main__":
    record(_on_ranks)
