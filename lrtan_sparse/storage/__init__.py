"""What a run stores: its result and its checkpoint. Every later release must read them."""
