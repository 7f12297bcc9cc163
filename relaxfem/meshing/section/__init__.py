"""A cross-section: from its lines to its areas, and on to triangles."""
