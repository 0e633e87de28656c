"""Solutions with closed forms, read back from the file for ParaView."""

import meshio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.assembly import assemble_rows
from lrtan_sparse.fem.fields import fields_file

AREA = {2: 0.5, 3: 0.125}
KINDS = {(2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}
VTK_EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])


@pytest.fixture
def read_back(tmp_path, capfd):
    def run(settings, fields):
        (tmp_path / "fields.vtu").write_bytes(fields_file(settings, fields))
        assert capfd.readouterr() == ("", "")
        return meshio.read(tmp_path / "fields.vtu")

    return run


@pytest.mark.parametrize(("dimension", "degree"), KINDS)
def test_temperatures_on_the_refined_cells(configure, slab, read_back, dimension, degree):
    part = slab(dimension)
    settings = configure(part, boundaries={"cold": {"fixed": True}}, degree=degree, refine=1)
    rows = assemble_rows(settings)
    file = read_back(settings, np.outer(spsolve(-rows.matrices["A"], rows.B), [1, -2]))
    exact = (2 - file.points[:, 0]) / 3 / AREA[dimension]
    assert list(file.point_data) == ["field_1", "field_2"]
    assert_allclose(file.point_data["field_1"], exact, rtol=1e-11)
    assert_allclose(file.point_data["field_2"], -2 * exact, rtol=1e-11)

    [block] = file.cells
    assert block.type == KINDS[dimension, degree]
    assert len(block) == 2**dimension * len(part.groups["slab"])
    corners, midpoints = np.split(file.points[block.data, :dimension], [dimension + 1], axis=1)
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0).all()
    assert_allclose(midpoints, corners[:, VTK_EDGES[: midpoints.shape[1]]].mean(axis=2))


@pytest.mark.parametrize("dimension", [2, 3])
def test_displacements_are_vectors(configure, slab, structure, read_back, dimension):
    settings = configure(slab(dimension), **structure(dimension), degree=2)
    rows = assemble_rows(settings)
    file = read_back(settings, spsolve(rows.matrices["K"], rows.B)[:, None])
    exact = file.points * [1, 0, 0] / (12 * AREA[dimension])
    assert_allclose(file.point_data["field_1"], exact, atol=1e-10)


@pytest.mark.parametrize("fields", [np.ones((14, 1)), np.ones(15), np.ones((15, 1), complex)])
def test_fields_that_do_not_fit(configure, slab, fields):
    with pytest.raises(InputError, match="must be real columns of 15 unknowns"):
        fields_file(configure(slab()), fields)
