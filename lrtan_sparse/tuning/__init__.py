"""The thresholds of the core, each with its reason."""
