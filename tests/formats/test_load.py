import gzip
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from lrtan_sparse import InputError, load_model

pytestmark = pytest.mark.usefixtures("_in_a_new_folder")

ABC = {"A": np.array([[-1.0, 2], [0, -3]]), "B": np.array([[1.0], [2]]), "C": np.array([[3.0, 4]])}
ALL = ABC | {"D": np.array([[5.0]]), "E": np.array([[2.0, 0], [1, 2]])}


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def assert_holds(model, matrices):
    for name, M in matrices.items():
        assert_array_equal(dense(getattr(model, name)), M)


@pytest.mark.parametrize("lower", ["", "BCD", "ABCDE"])
def test_names_in_either_case(lower):
    scipy.io.savemat("m.mat", {k.lower() if k in lower else k: M for k, M in ALL.items()})
    assert_holds(load_model("m.mat"), ALL)


def test_a_capital_name_comes_first():
    scipy.io.savemat("m.mat", {"a": 1, **ALL, "e": 1})
    assert_holds(load_model("m.mat"), ALL)


def test_empty_matrices_mean_the_defaults():
    scipy.io.savemat("m.mat", ABC | dict.fromkeys("DE", np.zeros((0, 0))))
    for model in load_model("m.mat"), load_model(**dict.fromkeys("ABCDE", "m.mat")):
        assert model.E is None
        assert_array_equal(model.D, [[0]])


def test_a_file_for_each_matrix_in_any_format_and_under_any_name(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("my Wärme").mkdir()
    with open("my Wärme/model 1.A", "wb") as file:
        scipy.io.mmwrite(file, sp.coo_array(ALL["A"]))
    scipy.io.savemat("ports.mat", {"b": ALL["B"], "C": ALL["C"], "D": ALL["D"]})
    scipy.io.savemat("mass.mat", {"mass": ALL["E"]})
    paths = dict.fromkeys("BCD", Path("ports.mat"))
    assert_holds(load_model(A="my Wärme/model 1.A", E="~/mass.mat", **paths), ALL)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({}, "there is no matrix A. The file holds: nothing"),
        ({"A": 1, "B": 1, "w": 1}, "there is no matrix C. The file holds: A, B, w"),
        ({"M": 1, "K": 1, "B": 1}, "there is no matrix C"),
        ({"M": 1, "D": 1, "E": 1, "K": 1, "B": 1, "C": 1}, "both D and E could be the damping"),
        (ABC | {"M": np.eye(2)}, "there is a variable M but no E"),
        (ABC | {"e": np.ones((2, 1))}, "E is 2 by 1, but A is 2 by 2. E is the variable 'e' here"),
        (ABC | {"B": np.ones((1, 3))}, "B has 1 rows, but A has 2"),
    ],
)
def test_a_file_that_holds_no_model(variables, message):
    scipy.io.savemat("m.mat", variables)
    with pytest.raises(InputError, match=f"^m.mat: {message}"):
        load_model("m.mat")


def test_the_file_of_the_faulty_matrix_is_named():
    for name, M in (ABC | {"C": np.ones((1, 3))}).items():
        scipy.io.mmwrite(f"{name}.mtx", M)
    with pytest.raises(InputError, match=r"^C\.mtx: C has 3 columns, but A has 2"):
        load_model(A="A.mtx", B="B.mtx", C="C.mtx")
    with pytest.raises(InputError, match=r"^A\.mtx: this file holds one matrix"):
        load_model("A.mtx")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "this file is empty"),
        (
            b"only words\n",
            "its format is unknown or not supported, .* no row of numbers. Expected a MAT-file",
        ),
        (
            b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM",
            r"this MAT-file \(version 7.3\) is damaged",
        ),
        (b"# Created by Octave 8.4.0\n", "Octave's text format .* -v7"),
        (gzip.compress(bytes(257) + b"ustar", mtime=0), "this is an archive"),
    ],
    ids=["empty", "words", "7.3", "Octave", "tar"],
)
def test_other_formats_are_refused(content, message):
    Path("m.mat").write_bytes(content)
    with pytest.raises(InputError, match=f"^m.mat: {message}"):
        load_model("m.mat")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give 'file', or paths for A, B and C: A is missing"),
        ({"A": "a", "C": "c"}, "B is missing"),
        ({"file": "m", "E": "e"}, "give either 'file' or paths for E, but not both"),
        ({"file": "absent.mat"}, "absent.mat: cannot read this file: No such file"),
        ({"file": "."}, "this folder holds no files such as A.mtx"),
        (dict.fromkeys("ABC", "."), "cannot read this file: Is a directory"),
        ({"file": 0}, "file must be a path, but has the type int"),
        ({"file": b"m.mat"}, "file must be a path, but has the type bytes"),
        ({"file": "a\0"}, "file must be a path"),
        ({"A": "a", "B": "b", "C": "c", "E": ""}, "E must be a path, but is ''"),
        (ABC, "A must be a path, but has the type ndarray. For matrices in memory, use Model"),
    ],
)
def test_wrong_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        load_model(**arguments)


@pytest.mark.parametrize(
    ("file", "pattern"),
    [
        ("slicot/iss.mat", "iss_mtx/{}.mtx"),
        ("rail/rail_1357.mat", "rail_1357_mtx/rail_1357_c60.{}"),
    ],
)
def test_a_public_model_is_the_same_in_both_formats(shared, file, pattern):
    one = load_model(shared / "models" / file)
    other = load_model(**{name: shared / "models" / pattern.format(name) for name in "ABCE"})
    for name in "ABCE":
        M = np.eye(one.order) if getattr(one, name) is None else dense(getattr(one, name))
        # The text files have 16 digits.
        assert_allclose(dense(getattr(other, name)), M, rtol=1e-15)


@pytest.mark.parametrize("name", ["iss", "CDplayer", "beam", "building", "heat-cont"])
def test_a_public_model_has_its_published_response(shared, name):
    path = shared / "models" / "slicot" / f"{name}.mat"
    model, published = load_model(path), scipy.io.loadmat(path, variable_names=["w", "mag"])
    A, B, C = map(dense, (model.A, model.B, model.C))
    every = len(published["mag"]) // 10
    for omega, magnitudes in zip(
        published["w"].flat[::every], published["mag"][::every], strict=True
    ):
        response = C @ np.linalg.solve(1j * omega * np.eye(model.order) - A, B)
        floor = 1e-12 * published["mag"].max()
        assert_allclose(abs(response).ravel("F"), magnitudes, rtol=1e-8, atol=floor)
