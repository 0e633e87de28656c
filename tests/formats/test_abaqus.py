import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lrtan_sparse import InputError, load_model, reduce
from tests.formats.writers import abaqus, read_port, read_square, write

pytestmark = pytest.mark.usefixtures("_in_a_new_folder")

LABELS = [(-1, 1), (2, 1), (2, 6), (10, 1), (10, 2)]
K = 4 * np.eye(5) - np.eye(5, k=2) - np.eye(5, k=-2)
M = np.diag([0.0, 1, 0, 2, 0])
PORTS = {"B": {"unknowns": [{"node": 10, "dof": 1}, 2]}, "C": {"transpose": "B"}}


def load(stiffness, mass, **ports):
    return load_model(K=write("K.mtx", stiffness), M=write("M.mtx", mass), **PORTS | ports)


@pytest.mark.parametrize("part", [np.tril, np.triu, np.array])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [3, 0, 4, 2, 1]])
def test_k_and_m_share_one_numbering(part, order, caplog):
    labels, places = [LABELS[k] for k in order], np.ix_(order, order)
    model = load(abaqus(part(K[places]), labels), abaqus(M[places], labels))
    assert_array_equal(model.K.toarray(), K)
    assert_array_equal(model.M.toarray(), M)
    assert_array_equal(model.B.toarray(), np.eye(5)[:, [3, 1]])
    assert "M lists nothing for 3 of the 5 unknowns" in caplog.text
    assert "triangle" not in caplog.text


@pytest.mark.parametrize("part", [np.tril, np.array])
def test_coordinates(part, caplog):
    model = load(abaqus(part(K)), abaqus(M), B={"unknowns": [5]})
    assert_array_equal(model.K.toarray(), K)
    assert_array_equal(model.M.toarray(), M)
    assert ("one triangle of K, which is taken as symmetric" in caplog.text) == (part is np.tril)


@pytest.mark.parametrize("labels", [None, LABELS])
def test_an_unsymmetric_matrix_stays_so(labels):
    assert_array_equal(read_square(abaqus(K + np.eye(5, k=1), labels)), K + np.eye(5, k=1))


def test_three_lines_are_a_list_as_k_but_a_table_as_b():
    assert_array_equal(read_square("1 1 2.0\n2 1 -1.0\n2 2 3.0\n"), [[2, -1], [-1, 3]])
    assert_array_equal(read_port("1 1 2.0\n2 1 -1.0\n2 2 3.0\n", 3)[1], [2, 1, -1])


def test_loads_are_inputs():
    loads = "** Assembled nodal loads\n*CLOAD, REAL\n2,6,  5.0e+00\n*CLOAD, IMAGINARY\n2,6, 1.0\n"
    loads += "** Another case\n*CLOAD, REAL\n10,2, -1.0e+00\n"
    model = load(abaqus(K, LABELS), abaqus(M, LABELS), B=write("load", loads))
    assert_array_equal(model.B.toarray().T, [[0, 0, 5 + 1j, 0, 0], [0, 0, 0, 0, -1]])
    model = load(abaqus(K), abaqus(M), B=write("load", "*CLOAD, REAL\n4 2.5e+00\n"))
    assert_array_equal(model.B.toarray().T, [[0, 0, 0, 2.5, 0]])
    with pytest.raises(InputError, match="load: B loads an unknown that the other matrices do not"):
        load(abaqus(K, LABELS), abaqus(M, LABELS), B=write("load", "*CLOAD\n3,1, 1.0\n"))


def test_a_penalty_holds_its_unknown():
    n = 8
    stiffness, labels = 2 * np.eye(n) - np.eye(n, k=-1), [(k + 1, 1) for k in range(n)]
    stiffness[0, 0], stiffness[-1, -1] = 1e36, 1
    ports = {"B": {"unknowns": [n]}, "damping": {"mass": 0.5}}
    model = load(abaqus(stiffness, labels), abaqus(np.eye(n), labels), **ports)
    rom = reduce(model, tolerance=1e-8, engine="scipy")
    # Seven unit springs in a row give way by 7 under a unit force.
    assert_allclose(rom.D - rom.C @ np.linalg.solve(rom.A, rom.B), 7, rtol=1e-7)


WHOLE = abaqus(np.tril(K), LABELS)


@pytest.mark.parametrize(
    ("stiffness", "ports", "message"),
    [
        (WHOLE[: WHOLE.rindex(b"10,2, 10,2")], {}, "cut short: the diagonal .* node 10, dof 2"),
        (WHOLE[:-2], {}, "line 8 .* cut short within this number"),
        (WHOLE + WHOLE, {}, "node -1, dof 1 and node -1, dof 1 is listed twice"),
        (WHOLE + b"1.5,1, 2,1, 1.0\n", {}, "entry 9 has '1.5 1' in place of a node"),
        (abaqus(K), {}, "only one of M and K names nodes"),
        (b"0 0 1.0\n1 1 1.0\n", {}, "in place of an index, counted from 1"),
        (b"2 2 3\n1 1 1.0\n2 2 1.0\n2 1 1.0\n", {}, "Matrix Market"),
        (b"** ELEMENT NUMBER 1\n*USER ELEMENT, NODES= 2\n", {}, r"with \*MATRIX GENERATE"),
        (b"*CLOAD, REAL\n1,1, 1.0\n", {}, "loads, which can be B but not K"),
        (WHOLE, {"B": {"unknowns": [{"node": 2, "dof": 2}]}}, "no dof 2 at node 2. It has: 1, 6"),
        (WHOLE, {"B": {"unknowns": [{"node": 3, "dof": 1}]}}, "do not list that node"),
    ],
)
def test_a_fault_is_named(stiffness, ports, message):
    with pytest.raises(InputError, match=message):
        load(stiffness, abaqus(M, LABELS), **ports)


def test_coordinates_have_no_nodes():
    with pytest.raises(InputError, match="these files name no nodes"):
        load(abaqus(K), abaqus(M))
