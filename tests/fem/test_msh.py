"""Files as Gmsh writes them (see data/plate.geo), and broken ones."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from lrtan_sparse.fem.read import read_mesh

DATA = Path(__file__).parent / "data"
all_formats = pytest.mark.parametrize(
    "form", ["2.2_ascii", "2.2_binary", "4.1_ascii", "4.1_binary"]
)


def plate(form):
    return (DATA / f"plate_{form}.msh").read_bytes()


@all_formats
def test_groups_have_the_members_that_the_geometry_gives_them(form):
    mesh = read_mesh(DATA / f"plate_{form}.msh")
    x = mesh.points[:, 0]
    assert mesh.cells.shape == (8, 3)
    assert list(mesh.regions) == ["west", "east half", "plate"]
    for name, count, centre in (("west", 4, 0.5), ("east half", 4, 1.5), ("plate", 8, 1)):
        assert len(mesh.regions[name]) == count
        assert x[mesh.cells[mesh.regions[name]]].mean() == pytest.approx(centre, abs=1e-14)
    ends = {name: x[mesh.facets[facets]].tolist() for name, facets in mesh.boundaries.items()}
    assert ends == {"west": [[0, 0]], "ends": [[0, 0], [2, 2]]}


@pytest.mark.parametrize("form", ["2.2_ascii", "4.1_ascii"])
def test_windows_line_ends(build, material, form):
    whole = {"all": {"region": "plate"}}
    keys = {"materials": {"plate": material}, "inputs": whole, "outputs": whole}
    model = build(
        plate(form).replace(b"\n", b"\r\n"), boundaries={"ends": {"convection": 4}}, **keys
    )
    assert_allclose([model.E.sum(), model.A.sum()], [35 * 2, -4 * 2], rtol=1e-14)


@all_formats
def test_a_file_cut_anywhere_is_refused(refusal, form):
    content = plate(form)
    for length in range(30, len(content) - 1, 17):
        assert refusal(content[:length]).startswith("part.msh: the file is cut short")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (np.random.default_rng(0).bytes(999), "this is not a Gmsh mesh"),
        ((DATA / "plate.geo").read_bytes(), "this is not a Gmsh mesh"),
        (plate("4.1_ascii").replace(b"4.1 0 8", b"4 0 8"), "Gmsh format 4 is not supported"),
        (plate("4.1_ascii").replace(b"\n$EndNodes", b""), "the mesh is damaged"),
        (plate("4.1_ascii") + b"$NodeSet\n1 2", "the mesh is damaged (a section is not closed)"),
        (plate("4.1_binary")[:1200] + plate("4.1_binary")[1300:], "the mesh is damaged"),
        (plate("2.2_ascii").replace(b"\n2 1 0 0\n", b"\n2 one 0 0\n"), "the mesh is damaged"),
        (plate("2.2_ascii").replace(b"\n2 1 0 0\n", b"\n9 1 0 0\n"), "an element uses a node"),
        (plate("4.1_ascii") + b"$PartitionedEntities\n", "the mesh is partitioned"),
        (plate("save_all"), "some elements are in a physical group and some in none"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file(refusal, content, cause):
    assert refusal(content).startswith(f"part.msh: {cause}")


@pytest.mark.parametrize(
    ("name", "cause"), [("absent.msh", "No such file or directory"), (".", "Is a directory")]
)
def test_a_path_that_is_no_file(refusal, name, cause):
    assert f"the mesh cannot be opened: {cause}" in refusal(b"", mesh=name)


def test_other_elements(refusal, slab):
    part = slab()
    part.groups["odd"] = [range(8)]
    assert refusal(part).startswith("part.msh: the mesh has elements of type hexahedron, but only")


def test_a_mesh_of_lines(refusal, slab):
    part = slab()
    part.groups = {"hot": part.groups["hot"]}
    assert refusal(part).startswith("part.msh: the mesh has no triangles or tetrahedra")
