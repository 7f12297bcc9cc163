"""Checks of a stress field and of a mechanism. They know no element and no solver."""
