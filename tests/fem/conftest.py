"""Small meshes with known answers, written as Gmsh files."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
import skfem

from lrtan_sparse.errors import InputError
from lrtan_sparse.fem.assembly import assemble
from lrtan_sparse.fem.settings import MeshSettings


@dataclass
class Part:
    """Points, and groups of elements by name. The name "" is a group without a name."""

    points: np.ndarray
    groups: dict

    def text(self):
        """The file in format 2.2. An element's number of nodes tells its dimension and type."""
        kinds = {2: (1, 1), 3: (2, 2), 4: (3, 4), 6: (2, 9), 8: (3, 5)}
        names, elements = [], []
        for tag, (name, rows) in enumerate(self.groups.items(), 1):
            dimension, kind = kinds[np.shape(rows)[1]]
            names += [f'{dimension} {tag} "{name}"'] if name else []
            elements += [f"{kind} 2 {tag} 1 " + " ".join(str(n + 1) for n in row) for row in rows]
        nodes = [" ".join(map(str, point)) for point in self.points.tolist()]

        text = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n"
        for title, lines in (
            ("PhysicalNames", names),
            ("Nodes", [f"{k} {line}" for k, line in enumerate(nodes, 1)]),
            ("Elements", [f"{k} {line}" for k, line in enumerate(elements, 1)]),
        ):
            text += "\n".join([f"${title}", str(len(lines)), *lines, f"$End{title}\n"])
        return text


@pytest.fixture
def slab():
    """Makes a slab 2 long and 0.5 wide, and in 3D 0.25 high.

    Its regions are `slab` and the halves `left` and `right`. Its boundaries are `hot`, `middle` and
    `cold`, at x = 0, 1 and 2.
    """

    def make(dimension=2, layers=4):
        axes = np.linspace(0, 2, layers + 1), np.linspace(0, 0.5, 3), np.linspace(0, 0.25, 2)
        grid = (skfem.MeshTri if dimension == 2 else skfem.MeshTet).init_tensor(*axes[:dimension])
        x, cells = grid.p[0], grid.t.T
        facets = np.unique([f for c in cells for f in combinations(sorted(c), dimension)], axis=0)
        is_left = x[cells].mean(axis=1) < 1
        groups = {"slab": cells, "left": cells[is_left], "right": cells[~is_left]}
        for position, name in enumerate(["hot", "middle", "cold"]):
            groups[name] = facets[np.isclose(x[facets], position).all(axis=1)]
        return Part(np.pad(grid.p.T, [(0, 0), (0, 3 - dimension)]), groups)

    return make


@pytest.fixture
def material():
    return {"conductivity": 3, "density": 5, "specific_heat": 7}


@pytest.fixture
def section(material):
    """A valid `model` section for the slab."""
    return {
        "mesh": "part.msh",
        "physics": "heat",
        "materials": {"slab": material},
        "boundaries": {"cold": {"convection": 4}},
        "inputs": {"power": {"boundary": "hot"}},
        "outputs": {"face": {"boundary": "hot"}},
    }


@pytest.fixture
def build(tmp_path, section):
    """Assembles a part, or a file's bytes, with some keys of `section` replaced."""

    def run(part, **keys):
        content = part if isinstance(part, bytes) else part.text().encode()
        (tmp_path / "part.msh").write_bytes(content)
        return assemble(MeshSettings.parse(section | keys, tmp_path))

    return run


@pytest.fixture
def refusal(build, tmp_path, capfd):
    """Like `build`, but gives the error's message without the folder. Nothing may be printed."""

    def run(part, **keys):
        with pytest.raises(InputError) as caught:
            build(part, **keys)
        assert capfd.readouterr() == ("", "")
        return str(caught.value).replace(f"{tmp_path}/", "")

    return run
