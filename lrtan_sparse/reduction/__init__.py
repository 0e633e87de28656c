"""Jonas and Bamieh's tangential interpolation, and what we add: refining and verifying."""
