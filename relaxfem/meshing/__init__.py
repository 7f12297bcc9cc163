"""Serial meshes: reading, building, searching and refining them."""
