"""Make bracket.msh: an angle bracket with a gusset, four bolt holes and a bore. In metres.

Gmsh is needed only here, so it is no dependency of the package:

    pip install gmsh
    python meshes/bracket.py [--size 0.012] [--output meshes/bracket.msh]

The back stands against a wall at x = 0 and hangs down from the shelf, whose top is at z = 0.
Both fill 0 <= y <= WIDTH.
"""

import argparse
from pathlib import Path

import gmsh

REACH, WIDTH, DROP, THICKNESS = 0.120, 0.080, 0.080, 0.004
GUSSET = 0.055  # the length of each of its legs
BOLTS = [(y, z) for y in (0.016, 0.064) for z in (-0.022, -0.064)]
BOLT_RADIUS = 0.0045
BORE, BORE_RADIUS = (0.092, 0.040), 0.012


def build_solid() -> int:
    occ = gmsh.model.occ
    shelf = occ.addBox(0, 0, -THICKNESS, REACH, WIDTH, THICKNESS)
    back = occ.addBox(0, 0, -DROP, THICKNESS, WIDTH, DROP)
    legs = [(0, 0), (GUSSET, 0), (0, GUSSET)]
    side = (WIDTH - THICKNESS) / 2
    corners = [occ.addPoint(THICKNESS + x, side, -THICKNESS - z) for x, z in legs]
    outline = occ.addCurveLoop([occ.addLine(corners[k - 1], corners[k]) for k in range(3)])
    gusset = occ.extrude([(2, occ.addPlaneSurface([outline]))], 0, THICKNESS, 0)[1]
    body, _ = occ.fuse([(3, shelf)], [(3, back), gusset])

    holes = [occ.addCylinder(0, y, z, THICKNESS, 0, 0, BOLT_RADIUS) for y, z in BOLTS]
    holes.append(occ.addCylinder(*BORE, 0, 0, 0, -THICKNESS, BORE_RADIUS))
    [(_, solid)], _ = occ.cut(body, [(3, hole) for hole in holes])
    occ.synchronize()
    return solid


def name_surfaces() -> dict[str, list[int]]:
    """The walls of the bolt holes and of the bore, and the shelf's front face."""
    surfaces: dict[str, list[int]] = {"bolts": [], "bore": [], "front": []}
    for _, face in gmsh.model.getEntities(2):
        x = gmsh.model.occ.getCenterOfMass(2, face)[0]
        if gmsh.model.getType(2, face) == "Cylinder":
            surfaces["bolts" if x < THICKNESS else "bore"].append(face)
        elif abs(x - REACH) < 1e-9:
            surfaces["front"].append(face)
    return surfaces


def main() -> None:
    parser = argparse.ArgumentParser(description="Mesh the bracket.")
    parser.add_argument("--size", type=float, default=0.012, help="edge length in metres")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".msh"))
    arguments = parser.parse_args()

    gmsh.initialize(readConfigFiles=False)
    gmsh.model.addPhysicalGroup(3, [build_solid()], name="bracket")
    for name, tags in name_surfaces().items():
        gmsh.model.addPhysicalGroup(2, tags, name=name)

    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), arguments.size)
    gmsh.option.setNumber("Mesh.MeshSizeFromCurvature", 10)  # edges around a hole
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", arguments.size)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(arguments.output))
    gmsh.finalize()


if __name__ == "__main__":
    main()
