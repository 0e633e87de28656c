"""Finding the poles that are kept exactly: unstable ones, and those on the imaginary axis."""
