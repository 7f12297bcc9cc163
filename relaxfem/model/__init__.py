"""The case on its mesh: what is present, held, loaded and wet, at any stage and load factor."""
