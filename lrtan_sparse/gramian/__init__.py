"""Factors of the controllability Gramian Θ, and the small model that comes with each."""
