"""Fields, by the deck's node numbers, against those that CalculiX finds on the same cells."""

import shutil

import numpy as np
import pytest

from lrtan_sparse import reduce
from lrtan_sparse.fem.assembly import assemble
from tests import launch

EDGES = (0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)
STEP = """*MATERIAL, NAME=STEEL
*ELASTIC
210e9, 0.3
*DENSITY
7800
*SOLID SECTION, ELSET=slab, MATERIAL=STEEL
*STEP
*STATIC
*BOUNDARY
hot, 1, 3
side, 2, 2
*DLOAD
slab, GRAV, 9.81, 0, 0.6, -0.8
*CLOAD
{corner}, 1, 3000
*NODE FILE
U
*EL FILE
S
*END STEP
"""


def deck(part):
    """The slab in C3D10, with shuffled labels. Also gives the label of its far corner."""
    cells = part.groups["slab"].copy()
    is_turned = np.linalg.det(np.diff(part.points[cells], axis=1)) < 0
    cells[is_turned] = cells[is_turned][:, [1, 0, 2, 3]]
    corners = part.points[cells]
    places = np.hstack([corners, corners[:, EDGES].mean(axis=2)]).reshape(-1, 3)
    points, cells = np.unique(places, axis=0, return_inverse=True)
    labels = 7 + 3 * np.random.default_rng(0).permutation(len(points))
    lines = ["*NODE", *(f"{n}, {x}, {y}, {z}" for n, (x, y, z) in zip(labels, points, strict=True))]
    lines += ["*ELEMENT, TYPE=C3D10, ELSET=slab"]
    lines += [", ".join(map(str, [k, *n])) for k, n in enumerate(labels[cells.reshape(-1, 10)], 1)]
    for axis, name in enumerate(("hot", "side")):
        lines += [f"*NSET, NSET={name}", *map(str, labels[points[:, axis] == 0])]
    return "\n".join([*lines, STEP.format(corner=labels[-1])])


def results(text, name):
    """A block of the .frd file, in the order of the nodes' numbers."""
    lines = text.partition(f" -4  {name}")[2].partition("\n -3")[0].splitlines()
    rows = [
        [int(line[3:13]), *(float(line[k : k + 12]) for k in range(13, len(line), 12))]
        for line in lines
        if line.startswith(" -1")
    ]
    return np.array(sorted(rows))


def test_displacement_and_stress_under_gravity_and_a_force(slab, configure, tmp_path):
    if not shutil.which("ccx"):
        launch.unavailable("CalculiX is not installed")
    (tmp_path / "job.inp").write_text(deck(slab(3)))
    done = launch.run(["ccx", "job"], cwd=tmp_path, env={"OMP_NUM_THREADS": 1})
    assert "ERROR" not in done.stdout, done.stdout
    corner = {"point": [2, 0.5, 0.25], "direction": [1, 0, 0]}
    settings = configure(
        b"",
        mesh="job.inp",
        physics="elasticity",
        degree=2,
        materials={"slab": {"youngs_modulus": 210e9, "poisson_ratio": 0.3, "density": 7800}},
        boundaries={"hot": {"fixed": True}, "side": {"sliding": True}},
        damping={"ratio": 0.02},
        inputs={"g": {"quantity": "gravity", "direction": [0, 3, -4]}, "pull": corner},
        outputs={"corner": corner},
    )
    asked = {"norm": "peak", "band": (0, "100 Hz"), "steady_state": "exact", "fields": ["stress"]}
    found = reduce(assemble(settings), tolerance=1e-2, **asked).fields([9.81, 3000])
    for name, block in ("displacement", "DISP"), ("stress", "STRESS"):
        true = results((tmp_path / "job.frd").read_text(), block)
        assert found.nodes.tolist() == true[:, 0].tolist()
        assert found[name] == pytest.approx(true[:, 1:], abs=1e-3 * abs(true[:, 1:]).max())
