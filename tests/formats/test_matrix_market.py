import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lrtan_sparse import InputError, load_model
from tests.formats.writers import read_port

BANNER = "%%MatrixMarket matrix "
TEXT = BANNER + "coordinate real general\n% comment\n2 2 3\n1 1 -1.5e+02\n2 1 0.25\n2 2 -3.125\n"
MATRIX = [[-150, 0], [0.25, -3.125]]


@pytest.fixture
def read(tmp_path):
    """Reads a square matrix from a file's content."""

    def run(content):
        path = tmp_path / "M.mtx"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_model(A=path, B=path, C=path).A.toarray()

    return run


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("coordinate real symmetric\n2 2 2\n1 1 1\n2 1 2\n", [[1, 2], [2, 0]]),
        ("coordinate real symmetric\n2 2 2\n1 1 1\n1 2 2\n", [[1, 2], [2, 0]]),
        ("coordinate real skew-symmetric\n2 2 1\n2 1 2\n", [[0, -2], [2, 0]]),
        ("coordinate complex hermitian\n2 2 2\n1 1 1 0\n2 1 2 3\n", [[1, 2 - 3j], [2 + 3j, 0]]),
        ("coordinate complex symmetric\n2 2 1\n2 1 2 3\n", [[0, 2 + 3j], [2 + 3j, 0]]),
        ("coordinate pattern symmetric\n2 2 2\n2 1\n2 2\n", [[0, 1], [1, 1]]),
        ("coordinate integer general\n1 1 2\n1 1 4000000000\n1 1 1\n", [[4000000001]]),
        ("coordinate integer general\n1 1 1\n1 1 1.5\n", [[1.5]]),
        ("coordinate real general\n2 2 0\n", [[0, 0], [0, 0]]),
        ("array real general\n2 2\n1\n2\n3\n4\n", [[1, 3], [2, 4]]),
        ("array real symmetric\n3 3\n1\n2\n3\n4\n5\n6\n", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("array real skew-symmetric\n3 3\n1\n2\n3\n", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
        ("array complex hermitian\n2 2\n1 0\n2 3\n4 0\n", [[1, 2 - 3j], [2 + 3j, 4]]),
    ],
)
def test_each_form_of_the_standard(read, text, matrix):
    assert_array_equal(read(BANNER + text), matrix)


@pytest.mark.parametrize("kind", [np.array, sp.coo_array])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_what_scipy_writes_comes_back_to_the_bit(read, tmp_path, kind, unit):
    random = np.random.default_rng(0)
    M = unit * random.normal(size=(9, 9)) * 10.0 ** random.integers(-300, 300, (9, 9))
    for matrix in M, M + M.T, M - M.T, M + M.conj().T:
        scipy.io.mmwrite(tmp_path / "written.mtx", kind(matrix), precision=17)
        assert_array_equal(read((tmp_path / "written.mtx").read_bytes()), matrix)


SPELLINGS = {
    "Fortran": TEXT.replace("e+02", "D+02").replace("0.25", "+.25d0"),
    "Windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": TEXT.replace("\n", "\r\n").encode("utf-16"),
    "carriage returns": TEXT.replace("\n", "\r"),
    "UTF-16 without a mark": TEXT.encode("utf-16-le"),
    "a title": "Stiffness, from run 7\n" + TEXT,
    "Latin-1": TEXT.replace("comment", "Wärme").encode("latin1"),
    "capitals": TEXT.upper(),
    "tabs": TEXT.replace(" ", "\t"),
    "blank lines": "\n" + TEXT.replace("\n", " \n\n  "),
    "late comments": TEXT.replace("0.25\n", "0.25 % one\n% two\n"),
    "indices as floats": TEXT.replace("2 1 ", "2.0e+00 1.0e+00 "),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_other_spellings_give_the_same_matrix(read, spelling, caplog):
    assert_array_equal(read(SPELLINGS[spelling]), MATRIX)
    assert not caplog.records


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        *(
            ("0.25", value, "line 5 is '2 1 .*': expected numbers such as")
            for value in ("0,25", "1.0-100", "0.25x", "1_0", "0x1p2", "−1", "1/4", "1.5e", "1\0")
        ),
        ("2 1 0.25", "2,1,0.25", "line 5 .* with spaces between them"),
        ("0.25", "0.25 1", "line 5 .* found 4 numbers, but the header asks for 3"),
        ("0.25", "", "line 5 .* found 2 numbers"),
        ("real", "pattern", "line 4 .* found 3 numbers, but the header asks for 2"),
        ("real", "complex", "line 4 .* found 3 numbers, but the header asks for 4"),
        ("0.25", "NaN", "A holds NaN in row 2, column 1"),
        ("0.25", "1e999", "A holds an infinite value in row 2, column 1"),
        *(
            ("2 1 ", place, "line 5 .* a 2 by 2 matrix has no such place")
            for place in ("0 1 ", "2 3 ", "1.5 1 ", "-1 1 ", "nan 1 ")
        ),
        ("2 2 3", "2 2 2", "line 3 announces 2 entries, but 3 follow"),
        ("2 2 3", "2 2 99999999999999", "line 3 announces 99999999999999 entries"),
        ("2 2 3", "2 2", "line 3 is '2 2': expected the size"),
        ("2 2 3", "-2 2 3", "expected the size"),
        ("general", "generic", "the header has 'generic' in place of one of: general, symm"),
        (" general", "", "the header has nothing in place of"),
        ("coordinate real", "array pattern", "a pattern needs 'coordinate'"),
        ("general", "skew-symmetric", "line 4 .* cannot have this on its diagonal"),
        ("general\n% comment\n2 2", "symmetric\n2 3", "a symmetric matrix must be square"),
        ("general\n% comment\n2 2 3", "symmetric\n2 2 4\n1 2 0.25", "line 3 .* mirror image"),
    ],
)
def test_a_fault_is_refused_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=rf"M\.mtx: .*{message}"):
        read(TEXT.replace(old, new))


@pytest.mark.usefixtures("_in_a_new_folder")
@pytest.mark.parametrize(
    "text", ["coordinate real general\n2 1\n2 5\n", "array real general\n2\n0\n5\n"]
)
def test_a_vector_is_a_column(text):
    assert_array_equal(read_port("%%MatrixMarket vector " + text, 2), [[0], [5]])


def test_a_cut_before_the_last_number_is_refused(read):
    for size in range(TEXT.rindex("3.125") + 1):
        with pytest.raises(InputError, match=r"M\.mtx: "):
            read(TEXT[:size])


def test_an_open_last_line_is_read_with_a_warning(read, caplog):
    assert_array_equal(read(TEXT.rstrip()), MATRIX)
    assert "M.mtx: the last line has no end" in caplog.text
