"""Substructuring: the reduction of a part that keeps its interface as physical coordinates."""
