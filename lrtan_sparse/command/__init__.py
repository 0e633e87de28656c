"""The parts of the command: its flags, and what it prints."""
