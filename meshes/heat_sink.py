"""Make heat_sink.msh: a finned heat sink on three chips, each under a thermal pad. In metres.

Gmsh is needed only here, so it is no dependency of the package:

    pip install gmsh
    python meshes/heat_sink.py [--size 0.0035] [--output meshes/heat_sink.msh]

The base fills 0 <= x <= LENGTH, 0 <= y <= WIDTH, 0 <= z <= BASE, and the chips hang below z = 0.
"""

import argparse
from pathlib import Path

import gmsh

LENGTH, WIDTH, BASE = 0.100, 0.060, 0.006
FINS, FIN_THICKNESS, FIN_HEIGHT = 10, 0.0019, 0.025
PAD_THICKNESS, CHIP_THICKNESS = 0.001, 0.002
# Square chips: the centre's x and y, and the side.
CHIPS = {
    "cpu": (0.026, 0.030, 0.024),
    "gpu": (0.068, 0.038, 0.018),
    "regulator": (0.084, 0.013, 0.010),
}


def build_solids() -> dict[str, list[int]]:
    """The volumes of each region. Solids that touch share a face, so the mesh conforms."""
    occ = gmsh.model.occ
    pitch = (LENGTH - FIN_THICKNESS) / (FINS - 1)
    base = occ.addBox(0, 0, 0, LENGTH, WIDTH, BASE)
    fins = [occ.addBox(k * pitch, 0, BASE, FIN_THICKNESS, WIDTH, FIN_HEIGHT) for k in range(FINS)]
    [(_, sink)], _ = occ.fuse([(3, base)], [(3, fin) for fin in fins])

    solids = [("sink", sink)]
    for name, (x, y, side) in CHIPS.items():
        corner = (x - side / 2, y - side / 2, -PAD_THICKNESS)
        solids.append(("pads", occ.addBox(*corner, side, side, PAD_THICKNESS)))
        solids.append((name, occ.addBox(*corner, side, side, -CHIP_THICKNESS)))
    _, pieces = occ.fragment([(3, tag) for _, tag in solids], [])
    occ.synchronize()

    regions: dict[str, list[int]] = {}
    for (name, _), [(_, tag)] in zip(solids, pieces, strict=True):
        regions.setdefault(name, []).append(tag)
    return regions


def name_surfaces() -> dict[str, list[int]]:
    """The outer faces by height: the finned top, the base's underside, the chips' undersides."""
    surfaces: dict[str, list[int]] = {"fins": [], "underside": [], "board": []}
    for _, face in gmsh.model.getBoundary(gmsh.model.getEntities(3), oriented=False):
        height = gmsh.model.occ.getCenterOfMass(2, face)[2]
        if abs(height) < 1e-9:
            surfaces["underside"].append(face)
        elif abs(height + PAD_THICKNESS + CHIP_THICKNESS) < 1e-9:
            surfaces["board"].append(face)
        elif height > 0:
            surfaces["fins"].append(face)
    return surfaces


def main() -> None:
    parser = argparse.ArgumentParser(description="Mesh the heat sink.")
    parser.add_argument("--size", type=float, default=0.0035, help="edge length in metres")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".msh"))
    arguments = parser.parse_args()

    gmsh.initialize(readConfigFiles=False)
    regions = build_solids()
    for dimension, groups in ((3, regions), (2, name_surfaces())):
        for name, tags in groups.items():
            gmsh.model.addPhysicalGroup(dimension, tags, name=name)

    # The heat flux is densest at the chips, so their cells are half the size.
    stacks = [(3, tag) for name in (*CHIPS, "pads") for tag in regions[name]]
    corners = gmsh.model.getBoundary(stacks, combined=False, recursive=True)
    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), arguments.size)
    gmsh.model.mesh.setSize(corners, arguments.size / 2)
    gmsh.option.setNumber("Mesh.OptimizeNetgen", 1)  # removes slivers
    gmsh.model.mesh.generate(3)
    gmsh.write(str(arguments.output))
    gmsh.finalize()


if __name__ == "__main__":
    main()
