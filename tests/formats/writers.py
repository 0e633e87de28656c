"""Each format as its documentation lays it out, written without the code under test."""

import gzip
import io
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse as sp

from lrtan_sparse import load_model
from tests.binary_cases import encoded


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def read_square(content, name="K"):
    """The matrix that a file gives as K or A."""
    path = write("matrix", content)
    others = {"M": path} if name == "K" else {}
    model = load_model(**{name: path}, **others, B={"unknowns": [1]}, C={"transpose": "B"})
    return getattr(model, name).toarray()


def read_port(content, states, name="B", **others):
    """The matrix that a file gives as B or C of a model with so many states."""
    ports = {"B": {"unknowns": [1]}, "C": {"unknowns": [1]}, name: write("port", content)}
    model = load_model(A=write("A.npy", npy(-np.eye(states))), **ports | others)
    return dense(getattr(model, name))


def _saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def npy(M):
    return _saved(lambda file: np.save(file, M))


def npz(**arrays):
    return _saved(lambda file: np.savez_compressed(file, **arrays))


def sparse_npz(M):
    return _saved(lambda file: sp.save_npz(file, M))


def mat(variables, **options):
    return _saved(lambda file: scipy.io.savemat(file, variables, **options))


def matrix_market(M):
    return _saved(lambda file: scipy.io.mmwrite(file, M, precision=17))


def mat73(variables, edit=None):
    """With MATLAB's header, attributes and order of dimensions. A dict is a struct."""
    import h5py

    def numbers(M):
        if np.iscomplexobj(M):
            return np.rec.fromarrays([M.real, M.imag], names="real,imag")
        return M.astype("u1") if M.dtype == bool else M

    def put(parent, name, M):
        if isinstance(M, dict):
            item, label = parent.create_group(name), "struct"
            for field, value in M.items():
                put(item, field, value)
        elif sp.issparse(M):
            M, item, label = sp.csc_array(M), parent.create_group(name), "double"
            item.attrs["MATLAB_sparse"], item["jc"] = np.uint64(M.shape[0]), M.indptr.astype("u8")
            if M.nnz:
                item["ir"], item["data"] = M.indices.astype("u8"), numbers(M.data)
        elif isinstance(M, str):
            item, label = parent.create_dataset(name, data=np.uint16([*M.encode()])), "char"
        elif not M.size:
            item, label = parent.create_dataset(name, data=np.uint64(M.shape)), "double"
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = parent.create_dataset(name, data=numbers(M.T), compression="gzip")
            label = {"b": "logical", "i": M.dtype.name, "u": M.dtype.name}.get(M.dtype.kind)
        item.attrs["MATLAB_class"] = np.bytes_(label or "double")

    def save(buffer):
        with h5py.File(buffer, "w", userblock_size=512) as file:
            for name, M in variables.items():
                put(file, name, M)
            if edit:
                edit(file)

    return (b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM").ljust(512, b"\0") + _saved(save)[512:]


def harwell_boeing(M, kind=None, sides=None):
    """Indices touch each other from 10 on, and so do negative values."""
    M = sp.csc_array(M)
    kind = kind or ("CUA" if M.dtype.kind == "c" else "RUA")
    width = len(str(max(M.nnz + 1, *M.shape)))

    def lines(words, count):
        return ["".join(words[k : k + count]) + "\n" for k in range(0, len(words), count)]

    def scalars(values):
        parts = values.astype(complex).view(float) if kind[0] == "C" else values
        words = [f"{x:23.16E}" for x in parts]
        return lines([w.replace("E", "D" if w[-4] == "E" else "").rjust(23) for w in words], 3)

    sections = [lines([f"{k + 1:{width}}" for k in part], 8) for part in (M.indptr, M.indices)]
    sections += [scalars(M.data), [] if sides is None else scalars(sides.ravel("F"))]
    counts = list(map(len, sections))
    header = [
        "A test matrix".ljust(72) + "KEY".ljust(8),
        "".join(f"{count:14}" for count in (sum(counts), *counts)),
        kind.ljust(14) + "".join(f"{size:14}" for size in (*M.shape, M.nnz, 0)),
        f"(8I{width})".ljust(16) * 2 + "(1P,3D23.16)".ljust(20) * 2,
        *([] if sides is None else ["F".ljust(14) + f"{sides.shape[1]:14}{0:14}"]),
    ]
    return ("\n".join(header) + "\n" + "".join(map("".join, sections))).encode()


def abaqus(M, labels=None):
    """With a node and a dof for each row as FORMAT=MATRIX INPUT, and else as COORDINATE."""
    M = sp.csc_array(M).tocoo()
    entries = zip(M.row.tolist(), M.col.tolist(), M.data.tolist(), strict=True)
    if labels is None:
        return "".join(f"{i + 1} {j + 1} {x: .16e}\n" for i, j, x in entries).encode()
    names = [f"{node},{dof}" for node, dof in labels]
    return "".join(f"{names[i]}, {names[j]}, {x: .16e}\n" for i, j, x in entries).encode()


def csv(M, separator=",", point="."):
    rows = (separator.join(f"{x:.16e}" for x in row) + "\n" for row in dense(M).tolist())
    return "".join(rows).replace(".", point).encode()


def with_full_diagonal(M):
    """Abaqus lists each diagonal entry, even if it is zero."""
    rows, columns = np.nonzero((M != 0) | np.eye(len(M), dtype=bool))
    return sp.coo_array((M[rows, columns], (rows, columns)), M.shape)


# From a dense square matrix to a file that gives it as A.
WRITERS = {
    "MAT 4": lambda M: mat({"A": M}, format="4"),
    "MAT 4, sparse": lambda M: mat({"A": sp.csc_array(M)}, format="4"),
    "MAT 5, struct": lambda M: mat({"s": {"t": {"a": sp.csc_array(M), "x": "text"}}}),
    "MAT 7": lambda M: mat({"s": {"A": M}}, do_compression=True),
    "MAT 7.3": lambda M: mat73({"s": {"A": M}}),
    "MAT 7.3, sparse": lambda M: mat73({"A": sp.csc_array(M)}),
    "Matrix Market": lambda M: matrix_market(sp.coo_array(M)),
    "Matrix Market, array": matrix_market,
    "gzip": lambda M: gzip.compress(matrix_market(M), mtime=0),
    "Harwell-Boeing": harwell_boeing,
    "Abaqus": lambda M: abaqus(with_full_diagonal(M)),
    "PETSc": lambda M: encoded(sp.csr_array(M), scalar=M.dtype.newbyteorder(">")),
    "PETSc, dense": lambda M: encoded(M, ">i8", M.dtype.newbyteorder(">")),
    "npy": npy,
    "npz": lambda M: npz(A=M, other=np.ones(2)),
    "sparse npz": lambda M: sparse_npz(sp.csr_array(M)),
    "CSV": csv,
    "German CSV": lambda M: ("Titel\n" + csv(M, ";", ",").decode()).encode("utf-16"),
}
