"""Reading models from the files that other programs write."""
