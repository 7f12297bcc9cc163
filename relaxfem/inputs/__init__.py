"""Case files and tables, and their check against the mesh."""
