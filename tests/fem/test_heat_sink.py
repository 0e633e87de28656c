"""The example in config.yaml against the part's dimensions."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from ruamel.yaml import YAML
from scipy.sparse.linalg import splu

from lrtan_sparse.fem.assembly import assemble
from lrtan_sparse.fem.settings import MeshSettings

ROOT = Path(__file__).parents[2]
CHIP_AREAS = np.array([0.024, 0.018, 0.010]) ** 2
PROFILE = 0.1 * 0.006 + 10 * 0.0019 * 0.025
FIN_AREA = 2 * PROFILE + 0.06 * (0.1 + 2 * 0.006 + 20 * 0.025)
UNDERSIDE_AREA = 0.1 * 0.06 - CHIP_AREAS.sum()


@pytest.fixture(scope="module")
def model():
    """The example, with the underside's mean temperature as a sixth output."""
    data = YAML(typ="safe").load(ROOT / "config.yaml")["model"]
    data["outputs"]["underside"] = {"boundary": "underside"}
    return assemble(MeshSettings.parse(data, ROOT))


@pytest.fixture(scope="module")
def gain(model):
    """The steady rise of each output for one watt of each input."""
    return model.C @ splu(-model.A.tocsc()).solve(model.B)


def test_the_heat_capacity_is_that_of_the_exact_volumes(model):
    stacks = CHIP_AREAS.sum() * (0.001 * 3000 * 1000 + 0.002 * 2330 * 700)
    assert_allclose(model.E.sum(), PROFILE * 0.06 * 2700 * 900 + stacks, rtol=1e-13)


def test_the_pencil_is_exactly_symmetric(model):
    assert (model.A != model.A.T).nnz == 0
    assert (model.E != model.E.T).nnz == 0


def test_every_watt_leaves_by_convection(gain):
    assert_allclose(25 * FIN_AREA * gain[3] + 5 * UNDERSIDE_AREA * gain[5], 1, rtol=1e-11)


def test_a_chip_is_hotter_than_the_fins_by_its_stack_and_a_little_spreading(gain):
    stack = (0.001 / 5 + 0.002 / 130 / 3) / CHIP_AREAS
    # A square source of side a on a half space has a spreading resistance near 0.47/(ka).
    spreading = 0.47 / (200 * np.sqrt(CHIP_AREAS))
    excess = gain.diagonal() - gain[3] - stack
    assert (excess > 0).all()
    assert (excess < 3 * spreading).all()
