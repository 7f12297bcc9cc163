"""A case's structures on a mesh: where they lie, how they join, and what holds and loads them."""
