import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lrtan_sparse import InputError, Model

A = np.array([[-2.0, 1, 0], [0, -3, 1], [0, 0, -4]])
B = np.array([[1.0, 2], [3, 4], [5, 6]])
C = np.array([[7.0, 8, 9]])


def dense(M):
    return M.toarray() if sp.issparse(M) else M


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "kind",
    [np.array, np.matrix, np.ndarray.tolist, sp.csc_matrix]
    + [getattr(sp, f"{name}_array") for name in ("bsr", "coo", "csr", "dia", "dok", "lil")],
)
def test_every_kind_of_matrix_keeps_its_entries(kind):
    given = {"A": A, "B": B, "C": C, "D": np.array([[1.0, 2]]), "E": A.T}
    model = Model(**{name: kind(M) for name, M in given.items()})
    for name, M in given.items():
        assert_array_equal(dense(getattr(model, name)), M, strict=True)
    assert repr(model) == "Model(order=3, inputs=2, outputs=1)"


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8, np.int16, np.int64, np.float32])
def test_narrow_types_cannot_overflow(dtype):
    large = 1 if dtype is bool else 2**100 if dtype is np.float32 else np.iinfo(dtype).max
    entries = np.array([large, large], dtype)
    twice = sp.coo_array((entries, ([0, 0], [0, 0])), (1, 1))
    model = Model(twice, entries[:1], sp.csr_array((entries, [0, 0], [0, 2]), (1, 1)))
    assert (-model.A)[0, 0] == -2.0 * large
    assert (model.C @ model.B)[0, 0] == 2.0 * large * large


@pytest.mark.parametrize(
    ("B", "C", "D", "shape"),
    [
        (B[:, 0], C[0], 5, (1, 1)),
        (B, C[0], [5, 6], (1, 2)),
        (B[:, 0], B.T, [5, 6], (2, 1)),
        (sp.coo_array(B[:, 0]), sp.coo_array(C[0]), [5], (1, 1)),
    ],
)
def test_a_vector_is_one_input_or_one_output(B, C, D, shape):
    model = Model(A, B, C, D)
    assert (model.C @ model.B).shape == shape
    assert_array_equal(model.D, np.reshape(D, shape))


@pytest.mark.parametrize("D", [None, 0, [], np.zeros((0, 0)), sp.coo_array((1, 1))])
def test_no_feedthrough_needs_no_size(D):
    assert_array_equal(Model(A, B, C, D).D, np.zeros((1, 2)), strict=True)


def test_a_matrix_is_complex_only_if_an_entry_is():
    model = Model(A + 0j, B.astype(np.complex64) * 1j, sp.csr_array(C + 0j))
    assert (model.A.dtype, model.B.dtype, model.C.dtype) == (float, complex, float)
    assert_array_equal(model.B, 1j * B)


def test_the_callers_matrices_are_neither_changed_nor_shared():
    mine, column = sp.csr_array(([-1.0, -2.0], [0, 0], [0, 2]), (1, 1)), np.ones(1)
    model = Model(mine, column, column)
    assert_array_equal(mine.data, [-1, -2])
    mine.data[:] = column[:] = np.nan
    assert (model.A[0, 0], model.B[0, 0]) == (-3, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"A": A[:2]}, "A is 2 by 3, but it must be square"),
        ({"A": np.zeros((0, 0))}, "A is 0 by 0"),
        ({"A": sp.coo_array((10**14, 10**14))}, "B has 3 rows, but A has 100000000000000"),
        ({"E": np.eye(2)}, "E is 2 by 2, but A is 3 by 3"),
        ({"B": B.T}, "B has 2 rows, but A has 3. It looks transposed"),
        ({"C": C.T}, "C has 1 columns, but A has 3. It looks transposed"),
        ({"B": B[:, :0]}, "B is empty"),
        ({"D": np.ones((2, 1))}, "D is 2 by 1, but with 1 outputs and 2 inputs"),
        ({"D": 1}, "D is 1 by 1"),
        ({"B": np.where(B == 5, np.nan, B)}, "B holds NaN in row 3, column 1"),
        ({"A": np.where(A == -3, np.inf, A)}, "A holds an infinite value in row 2, column 2"),
        ({"D": [0, complex(0, np.nan)]}, "D holds NaN in row 1, column 2"),
        ({"B": [[1], [2, 3], [4]]}, "B has rows of different lengths"),
        ({"B": np.ones((3, 1, 1))}, "B has 3 dimensions"),
        ({"C": None}, "C is not a matrix of numbers: its type is NoneType"),
        ({"C": ["1", "2", "3"]}, "C is not a matrix of numbers"),
        ({"A": sp.linalg.aslinearoperator(A)}, "its type is MatrixLinearOperator"),
        ({"A": "A.mtx"}, "A is a path, not a matrix. To read files, use load_model"),
    ],
)
def test_a_wrong_matrix_is_named(change, message):
    with pytest.raises(InputError, match=message):
        Model(**{"A": A, "B": B, "C": C} | change)
