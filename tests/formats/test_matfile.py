import io
import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lrtan_sparse import InputError, load_model
from lrtan_sparse.formats import matfile

MATRICES = {
    "A": sp.csc_array([[-1.0, 2], [0, -3]]),
    "B": np.array([[1 + 2j], [3]]),
    "C": np.array([[200, 7]], np.uint8),
    "E": np.array([[2.0, 0], [1, 4]]),
}


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def saved(variables, compress=False):
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=compress)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def run(content):
        (tmp_path / "model.mat").write_bytes(content)
        return load_model(tmp_path / "model.mat")

    return run


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("kind", [np.array, sp.csc_array])
@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", "c8", "c16"]
)
def test_every_type_of_number(load, dtype, kind, compress):
    M = np.random.default_rng(0).integers(0, 100, (70, 70)).astype(dtype)
    M = M + 1j * M.T if M.dtype.kind == "c" else M
    model = load(saved({"A": kind(M), "B": kind(M[:, :3]), "C": kind(M[:1])}, compress))
    for found, expected in (model.A, M), (model.B, M[:, :3]), (model.C, M[:1]):
        assert_array_equal(dense(found), expected)


def test_a_big_endian_file_with_doubles_stored_as_bytes(load):
    def variable(name, value):
        body = struct.pack(">4I4I", 6, 8, 6, 0, 5, 8, 1, 1)
        body += struct.pack(">HHc3xHHb3x", 1, 1, name, 1, 1, value)
        return struct.pack(">II", 14, len(body)) + body

    header = b"MATLAB 5.0 MAT-file".ljust(124) + b"\1\0MI"
    model = load(header + variable(b"A", -2) + variable(b"B", 3) + variable(b"C", 5))
    assert (model.A[0, 0], model.B[0, 0], model.C[0, 0]) == (-2, 3, 5)


@pytest.mark.parametrize("pattern", ["test*sparse*_[67]*", "test*matrix_[67]*", "logical_sparse*"])
def test_files_that_matlab_wrote_for_scipy(pattern):
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not (paths := sorted(folder.glob(pattern))):
        pytest.skip("SciPy is installed without its test data")
    for path in paths:
        (name,) = matfile.names(path)
        assert_array_equal(dense(matfile.read(path, name)), dense(scipy.io.loadmat(path)[name]))


@pytest.mark.parametrize(
    ("value", "kind"),
    [("words", "text"), ({"x": 1}, "a struct"), (np.array([1, "x"], object), "a cell array")],
)
def test_other_variables_matter_only_in_place_of_a_matrix(load, value, kind):
    assert load(saved({"a": value, **MATRICES, "notes": value})).order == 2
    with pytest.raises(InputError, match=f"model.mat: the variable E is {kind}, not a matrix"):
        load(saved(MATRICES | {"E": value}))


@pytest.mark.parametrize("compress", [False, True])
def test_a_cut_within_any_variable_is_refused(load, compress):
    # A cut within the notes must not pass for a model without E.
    first = {name: MATRICES[name] for name in "ABC"}
    noted = first | {"notes": np.arange(9.0)}
    content = saved(noted | MATRICES, compress)
    between_variables = {len(saved(part, compress)) for part in (first, noted)}
    for size in set(range(len(content))) - between_variables:
        with pytest.raises(InputError, match=r"model\.mat: "):
            load(content[:size])


def damaged(content):
    for position in range(124, len(content)):
        for byte in {0, 0x7F, 0xFF, content[position] ^ 1} - {content[position]}:
            yield content[:position] + bytes([byte]) + content[position + 1 :]


def test_a_damaged_byte_gives_a_refusal_or_a_well_formed_model(load):
    for content in damaged(saved(MATRICES)):
        try:
            model = load(content)
        except InputError:
            continue
        model.A.check_format(full_check=True)
        assert (model.C @ model.A @ model.B).shape == (1, 1)


def test_a_damaged_byte_of_a_compressed_file_never_changes_the_model(load):
    for content in damaged(saved(MATRICES, compress=True)):
        try:
            model = load(content)
        except InputError:
            continue
        for name, M in MATRICES.items():
            assert_array_equal(dense(getattr(model, name)), dense(M))
