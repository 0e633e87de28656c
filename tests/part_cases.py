"""Files that several ranks read in parts, sound and damaged, for formats/test_parts.py.

As a program it reads each case on all ranks, and on rank 0 alone. PART_ROUNDS sets the damage.
"""

import functools
import io
import logging
import os
import random
import sys
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from lrtan_sparse import InputError
from lrtan_sparse.formats import fortran, parallel, parts, spans
from lrtan_sparse.formats.file import File
from lrtan_sparse.formats.settings import FileSettings
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.progress import noting_warnings
from tests.formats import fuzz, writers
from tests.recording import record

N = 11
_random = np.random.default_rng(5)
REAL = _random.normal(size=(N, N)) * (_random.random((N, N)) < 0.4) - 5 * np.eye(N)
COMPLEX = REAL + 1j * np.triu(REAL, 3)
PORTS = _random.normal(size=(N, 3))
WHOLE = {"MAT 4", "MAT 4, sparse", "gzip", "Abaqus", "German CSV"}
PICKS = {"B": {"unknowns": [2]}, "C": {"transpose": "B"}}


def marked(M, symmetry):
    scipy.io.mmwrite(file := io.BytesIO(), sp.coo_array(M), precision=17, symmetry=symmetry)
    return file.getvalue()


def listed(M, symmetry):
    """All of M's entries, whatever the header says."""
    return marked(M, "general").replace(b"general", symmetry)


def in_pieces(M):
    """Each entry as three that add up to it, in any order."""
    M, order = sp.coo_array(M), _random.permutation(3 * np.count_nonzero(M))
    rows, columns, values = np.tile(M.row, 3), np.tile(M.col, 3), np.outer([1, 2, -2], M.data)
    return sp.coo_array((values.ravel()[order], (rows[order], columns[order])), M.shape)


def squares():
    """The matrix, and a file that gives it as A."""
    found = {kind: (REAL, write(REAL)) for kind, write in writers.WRITERS.items()}
    for kind in found.keys() - WHOLE - {"CSV"}:
        found[f"{kind}, complex"] = COMPLEX, writers.WRITERS[kind](COMPLEX)
    S, H, Z = REAL + REAL.T, COMPLEX + COMPLEX.conj().T, REAL - REAL.T
    is_listed = np.tri(N, dtype=bool) ^ (np.add.outer(range(N), range(N)) % 2 == 1)
    whole = np.rint(9 * REAL)
    return found | {
        "symmetric": (S, marked(S, "symmetric")),
        "hermitian": (H, marked(H, "hermitian")),
        "skew": (Z, marked(Z, "skew-symmetric")),
        "from both triangles": (S, listed(S * is_listed, b"symmetric")),
        "Windows": (REAL, b"\xef\xbb\xbf" + marked(REAL, "general").replace(b"\n", b"\r\n")),
        "repeated entries": (whole, marked(in_pieces(whole), "general")),
        "one triangle": (np.tril(S), marked(np.tril(S), "general")),
        "Ansys": (S, writers.harwell_boeing(np.tril(S), "RSA", PORTS).replace(b"\n", b"\r\n")),
        "npz, COO": (whole, writers.sparse_npz(in_pieces(whole).astype("i2"))),
        "npz, CSC": (REAL, writers.sparse_npz(sp.csc_array(REAL))),
        "npy, by columns": (REAL, writers.npy(np.asfortranarray(REAL, ">f8"))),
        "MAT 7, sparse": (REAL, writers.mat({"A": sp.csc_array(REAL)}, do_compression=True)),
        "no imaginary part": (REAL, writers.mat({"A": sp.csc_array(REAL + 0j)})),
    }


def ports():
    """The key, its matrix, and a file that gives it."""
    many, found = np.hstack([REAL, PORTS]), {}
    for kind, write in {
        "MAT": lambda name, M: writers.mat({name: M}),
        "MAT, sparse": lambda name, M: writers.mat({name: sp.csc_array(M)}),
        "npy": lambda name, M: writers.npy(np.ascontiguousarray(M)),
    }.items():
        for shape, B in {"few": PORTS, "as many": REAL, "more": many}.items():
            found[f"B, {kind}, {shape}"] = "B", B, write("B", B)
            found[f"C, {kind}, {shape}"] = "C", B.T, write("C", B.T)
        found[f"B, {kind}, turned"] = "B", PORTS, write("B", PORTS.T)
    found["C, MAT 7.3"] = "C", PORTS.T, writers.mat73({"C": PORTS.T})
    found["C, Matrix Market"] = "C", many.T, writers.matrix_market(sp.coo_array(many.T))
    found["B, table"] = "B", PORTS, writers.csv(PORTS, " ")
    found["C, vector"] = "C", PORTS[:, :1].T, writers.npy(PORTS[:, 0])
    return found


def grid(*sizes):
    """The graph of a box of nodes, in random order."""
    chains = [sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(k, k)) for k in sizes]
    order = _random.permutation(np.prod(sizes))
    return sp.csr_array(functools.reduce(sp.kronsum, chains))[order][:, order]


GRAPHS = {"square": grid(20, 20), "bar": grid(4, 4, 30), "chain": grid(100)}
GRAPHS["many parts"] = sp.block_diag([grid(4, 4)] * 3, "csr")
SQUARES, SIDES = squares(), ports()
FAULTS = {
    "mirror image": listed(REAL + REAL.T, b"symmetric"),
    "diagonal": listed(np.tril(REAL), b"skew-symmetric"),
    "NaN in": writers.mat({"A": sp.csc_array(np.where(np.eye(N)[::-1], np.nan, REAL))}),
    "announces": marked(REAL, "general") + b"1 1 1.0\n",
    "claims": b"%%MatrixMarket matrix coordinate real general\n"
    + b"9999999999 " * 2
    + b"1\n1 1 1\n",
    "must be square": writers.npy(PORTS),
}


def cases():
    for kind, (_, content) in SQUARES.items():
        yield kind, "A", content
    for kind, (name, _, content) in SIDES.items():
        yield kind, name, content
    for kind, content in FAULTS.items():
        yield kind, "A", content
    for kind in sorted(writers.WRITERS.keys() - WHOLE | {"symmetric", "Ansys", "npz, COO"}):
        generator = random.Random(kind)
        for count in range(int(os.environ.get("PART_ROUNDS", 1))):
            yield f"damaged {count}: {kind}", "A", fuzz.damaged(SQUARES[kind][1], generator)[0]


def outcome(files, ranks):
    with noting_warnings() as notes:
        try:
            local = parallel.load_local_model(FileSettings.parse(files, Path()), ranks)
        except InputError as error:
            return str(error), []
    return {name: writers.dense(M) for name, M in (local.square | local.tall).items()}, notes


def outcomes(world):
    """For each case: the outcome, the files that were read whole, and the outcome on one rank."""
    os.chdir(sys.argv[1])
    ranks, read, whole = Ranks(world), File.read, []
    File.read = lambda file, name: whole.append(file.path.name) or read(file, name)
    parts._TEXT_BLOCK, spans._STEP, fortran._BLOCK = 100, 64, 2  # so that small files have several
    ranks.on_root(lambda: writers.write("sound", writers.npy(REAL)))
    for case, name, content in cases():
        ranks.on_root(lambda content=content: writers.write("given", content))
        others = {"A": "sound", "B": {"unknowns": [2]}, "C": {"unknowns": [2]}}
        whole.clear()
        found = outcome(files := others | {name: "given"}, ranks), list(whole)
        yield case, (*found, outcome(files, Ranks()) if ranks.rank == 0 else None)
    for case, A in GRAPHS.items():
        ranks.on_root(lambda A=A: writers.write("given", writers.mat({"A": A})))
        settings = FileSettings.parse(PICKS | {"A": "given"}, Path())
        yield case, parallel.load_local_model(settings, ranks).separator
    ranks.on_root(lambda: writers.write("given", FAULTS["NaN in"]))
    parallel.memory_limit = lambda: 100
    yield "too large", outcome(PICKS | {"A": "given"}, ranks)[0]
    Path(f"node {ranks.rank}").mkdir()
    os.chdir(f"node {ranks.rank}")
    writers.write("given", writers.npy(REAL + ranks.rank))
    yield "other files", outcome(PICKS | {"A": "given"}, ranks)[0]


if __name__ == "__main__":
    logging.disable()
    record(outcomes)
