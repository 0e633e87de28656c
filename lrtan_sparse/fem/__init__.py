"""Finite element models: a mesh and a few settings in, sparse matrices out."""
