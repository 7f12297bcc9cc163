"""What users run beyond `run`: refinement studies and element tests."""
