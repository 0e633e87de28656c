"""Sparse kernels that serve several columns in one pass over a matrix, and multigrid on them.

A panel is a block of 1, 4 or 8 columns that is stored by rows. Sparse kernels wait for memory,
so eight columns take little longer than one.
"""
