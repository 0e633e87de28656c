import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose

from lrtan_sparse import InputError, load_model
from lrtan_sparse.run import main
from tests.models import plain, true_error
from tests.structures import chain

CHAIN = chain(12)
MATRICES = {"M": CHAIN.M, "K": CHAIN.K, "B": CHAIN.B, "C": CHAIN.C}
DAMPING = 0.1 * CHAIN.M + 0.01 * CHAIN.K


@pytest.mark.parametrize("name", ["damping", "D", "E"])
def test_a_square_matrix_beside_m_and_k_is_the_damping(name, tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", MATRICES | {name: DAMPING})
    model = load_model(tmp_path / "m.mat")
    assert not model.D.any()
    assert_allclose(plain(model)[0], plain(CHAIN)[0])
    with pytest.raises(InputError, match=f"Rayleigh damping needs .* has '{name}'"):
        load_model(tmp_path / "m.mat", damping={"mass": 1})


def test_a_small_d_beside_m_and_k_is_feedthrough(tmp_path):
    scipy.io.savemat(tmp_path / "m.mat", MATRICES | {"D": np.ones((2, 2))})
    assert load_model(tmp_path / "m.mat", damping={"mass": 1}).D.all()


@pytest.mark.parametrize(
    "section",
    [
        "file: all.mat, damping: {mass: 0.1, stiffness: 1e-2}",
        "M: M.mtx, K: K.mtx, B: B.mtx, C: C.mtx, damping: damping.mtx",
        "M: M.mtx, K: K.mtx, B: B.mtx, C: C.mtx, damping: {mass: 0.1, stiffness: 1e-2}",
    ],
)
def test_the_command_takes_a_structure(section, tmp_path):
    scipy.io.savemat(tmp_path / "all.mat", MATRICES)
    for name, M in (MATRICES | {"damping": DAMPING}).items():
        scipy.io.mmwrite(tmp_path / f"{name}.mtx", M)
    config = f"model: {{{section}}}\nreduction: {{tolerance: 1e-4}}\nsolver: {{engine: scipy}}"
    (tmp_path / "c.yaml").write_text(config)
    assert main([str(tmp_path / "c.yaml")]) == 0
    assert true_error(CHAIN, _dense(load_model(tmp_path / "out/rom.mat"))) <= 1e-4


def _dense(model):
    return type("Rom", (), dict(zip("ABCD", plain(model), strict=True)))


def test_matrices_of_both_orders_are_refused():
    with pytest.raises(InputError, match="A belongs to a model of first order, and M to one of"):
        load_model(A="A.mtx", M="M.mtx", B="B.mtx", C="C.mtx")
