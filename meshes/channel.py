"""Make channel.msh: a 2D water channel with a heated block set into its lower wall. In metres.

Gmsh is needed only here, so it is no dependency of the package:

    pip install gmsh
    python meshes/channel.py [--size 0.00025] [--output meshes/channel.msh]

The water fills 0 <= x <= LENGTH, 0 <= y <= HEIGHT. The block lies below y = 0, flush with the
wall, so that a uniform flow along x runs past it.
"""

import argparse
from pathlib import Path

import gmsh

LENGTH, HEIGHT, WALL = 0.030, 0.003, 0.002
BLOCK_START, BLOCK_LENGTH, BLOCK_DEPTH = 0.006, 0.006, 0.001


def curves_in(x0: float, y0: float, x1: float, y1: float) -> list[int]:
    margin = 1e-6
    box = (x0 - margin, y0 - margin, -margin, x1 + margin, y1 + margin, margin)
    return [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(*box, dim=1)]


def main() -> None:
    parser = argparse.ArgumentParser(description="Mesh the channel.")
    parser.add_argument("--size", type=float, default=0.00025, help="edge length in metres")
    parser.add_argument("--output", type=Path, default=Path(__file__).with_suffix(".msh"))
    arguments = parser.parse_args()

    gmsh.initialize(readConfigFiles=False)
    occ = gmsh.model.occ
    shapes = [
        occ.addRectangle(0, 0, 0, LENGTH, HEIGHT),
        occ.addRectangle(BLOCK_START, -BLOCK_DEPTH, 0, BLOCK_LENGTH, BLOCK_DEPTH),
        occ.addRectangle(0, -WALL, 0, LENGTH, WALL),
    ]
    _, pieces = occ.fragment([(2, tag) for tag in shapes], [])
    occ.synchronize()

    water, block, wall = ({tag for _, tag in piece} for piece in pieces)
    for name, tags in {"water": water, "block": block, "wall": wall - block}.items():
        gmsh.model.addPhysicalGroup(2, sorted(tags), name=name)
    for name, box in {
        "inlet": (0, 0, 0, HEIGHT),
        "outlet": (LENGTH, 0, LENGTH, HEIGHT),
        "lid": (0, HEIGHT, LENGTH, HEIGHT),
        "underside": (0, -WALL, LENGTH, -WALL),
    }.items():
        gmsh.model.addPhysicalGroup(1, curves_in(*box), name=name)

    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), arguments.size)
    gmsh.model.mesh.generate(2)
    gmsh.write(str(arguments.output))
    gmsh.finalize()


if __name__ == "__main__":
    main()
