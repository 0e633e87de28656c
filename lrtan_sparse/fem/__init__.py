"""Finite element models: a Gmsh mesh and a few settings in, a `Model` out."""
