"""Writing and reading what an analysis leaves behind: fields, history and checkpoints."""
