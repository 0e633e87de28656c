"""The surrogate of symmetric diffusion: a Galerkin projection on a ladder of real shifts."""
