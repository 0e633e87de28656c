import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from lrtan_sparse import InputError, load_model
from tests.formats.writers import harwell_boeing, read_port, read_square, write

pytestmark = pytest.mark.usefixtures("_in_a_new_folder")

MATRIX = [[1.5, 0], [-2, -0.25]]
ANSYS = """Stiffness matrix from ANSYS FULL file dumped into Harwell-Boeing format
            11             3             3             3             2
RSA                        2             2             3             0
(I14)           (I14)           (d25.15)            (d25.15)
F                          1             2
             1
             3
             4
             1
             2
             2
    0.400000000000000D+01
   -0.100000000000000D+01
    0.200000000000000D+01
    0.000000000000000D+00
    0.500000000000000D+00
"""


def file(form="(3F5.2)", values=" 1.50-2.00-0.25\n", kind="RUA", rows="122"):
    lines = values.count("\n")
    return f"\n{2 + lines} 1 1 {lines}\n{kind} 2 2 3 0\n(3I1) (3I1) {form}\n134\n{rows}\n{values}"


@pytest.mark.parametrize(
    ("form", "values"),
    [
        ("(3F5.2)", " 1.50-2.00-0.25\n"),
        ("(3F4.2)", " 150-200 -25\n"),  # the point is implied
        ("(1P3F5.1)", " 15.0-20.0 -2.5\n"),  # the scale counts without an exponent
        ("(1P,2D9.2)", " 1.50D+00-2.00D+00\n-2.50D-01\n"),  # but not with one
        ("(3e9.2)", " 0.15+001-0.20+001-0.25+000\n"),
        ("(3E9.2)", " 0.15E 01-0.20E 01-0.25E 00\n"),
        ("( 3(1X, ES10.2E3) )", "  1.50E+000 -2.00E+000 -2.50E-001\n"),
        ("(3G12.4)", "   1.500      -2.000     -0.2500    \n"),
        ("(3E8.1)", "  1.5E+0 -2.0E+0 -2.5E-1".ljust(72) + "CARD0007\n"),
        ("(4E20.12)", "1.5 -2 -0.25\n"),
        ("(4E20.12)", "1.5\n-2 -0.25\n"),
    ],
)
def test_fortrans_ways_to_write_numbers(form, values):
    assert_array_equal(read_square(file(form, values)), MATRIX)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        (file(kind="rsa"), [[1.5, -2], [-2, -0.25]]),
        (file(kind="RRA"), MATRIX),
        (file("(3I2)", " 1-2-3\n", "iua"), [[1, 0], [-2, -3]]),
        (file("", "", "PSA"), [[1, 1], [1, 1]]),
        (file("(6F3.0)", " 1. 0. 2. 3. 4. 0.\n", "CHA"), [[1, 2 - 3j], [2 + 3j, 4]]),
        (file("(6F3.0)", " 1. 1. 2. 3. 4. 0.\n", "CSA"), [[1 + 1j, 2 + 3j], [2 + 3j, 4]]),
        (harwell_boeing(np.array([[0, 0], [2.0, 0]]), "RZA"), [[0, -2], [2, 0]]),
        # Two elements, on the unknowns (2, 1) and (2).
        ("\n3 1 1 1\nRUE 2 2 3 5\n(3I1) (3I1) (5F2.0)\n134\n212\n1.2.3.4.5.\n", [[4, 2], [3, 6]]),
        ("\n3 1 1 1\nRSE 2 2 3 4\n(3I1) (3I1) (5F2.0)\n134\n212\n1.2.3.4.\n", [[3, 2], [2, 5]]),
    ],
)
def test_each_type(text, matrix):
    assert_array_equal(read_square(text), matrix)


def test_what_scipy_writes():
    M, text = np.array([[1.5, -2e-200], [-3, 4e10]]), io.StringIO()
    scipy.io.hb_write(text, sp.csc_array(M))
    assert_array_equal(read_square(text.getvalue()), M)


def test_more_lines_than_one_block():
    M = np.random.default_rng(0).normal(size=(120, 120))
    assert_array_equal(read_square(harwell_boeing(M)), M)


@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_ansys_gives_a_load_and_a_mapping(encoding):
    path = write("K.matrix", ANSYS.replace("\n", "\r\n\r\n").encode(encoding))
    write("K.mapping", "    Matrix Eqn   Node    DOF\n  1   9    ROTZ\n  2   4    UY  \n")
    model = load_model(K=path, M=path, B=path, C={"unknowns": [{"node": 9, "dof": "rotz"}]})
    assert_array_equal(model.K.toarray(), [[4, -1], [-1, 2]])
    assert_array_equal(model.B, [[0], [0.5]])
    assert_array_equal(model.C.toarray(), [[1, 0]])
    write("K.mapping", "  1   9    ROTZ\n")
    with pytest.raises(
        InputError, match=r"K\.mapping: it maps 1 equations, but the matrices have 2"
    ):
        load_model(K=path, M=path, B=path, C={"unknowns": [{"node": 9, "dof": "ROTZ"}]})


def test_right_hand_sides():
    sides = np.array([[1.0, 0], [0, 2]])
    assert_array_equal(read_port(harwell_boeing(np.array(MATRIX), sides=sides), 2), sides)
    sparse = "\n6 1 1 1 3\nRUA 2 2 3 0\n(3I1) (3I1) (3F2.0) (3F2.0)\nM 2 2\n134\n122\n1.2.3.\n"
    assert_array_equal(read_port(sparse + "123\n12\n1.2.\n", 2), sides)
    with pytest.raises(InputError, match="its right-hand side is zero"):
        read_port(ANSYS.replace("0.5", "0.0"), 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (file(values=" 1.50*****-0.25\n"), "line 7 .* expected 3 numbers of 5 characters"),
        (file(rows="132"), "an entry outside its 2 rows"),
        (file(rows="021"), "an entry outside its 2 rows"),
        (file().replace("134", "143"), "announces 3 entries, but has 2"),
        (file().replace(" 2 3 0", " 2 99999999999999 0"), "ends within a list of 99999999999999"),
        (file() + "1.0\n", "announces 3 lines of numbers, but 4 follow"),
        (file("(3A5)"), r"the Fortran format '\(3A5\)' is not understood"),
        (file(kind="RZA"), "its diagonal does not fit"),
        (file(kind="qua"), "the values are in another file"),
        (file(kind="RSA", rows="121"), "it holds both triangles"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(InputError, match=f"^matrix: .*{message}"):
        read_square(text)


def test_a_cut_after_the_counts_is_refused():
    for size in range(ANSYS.index("RSA"), len(ANSYS) - 1):
        with pytest.raises(InputError, match=r"^port: "):
            read_port(ANSYS[:size], 2)
