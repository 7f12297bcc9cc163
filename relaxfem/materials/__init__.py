"""Material laws at a point. Nothing here knows a mesh."""
