"""What only serves the checkpoints of earlier releases. `upgrade.py` lists the formats."""
