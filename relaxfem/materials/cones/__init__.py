"""The cone algebra that conic laws share. A law declares its cones, and knows none of this."""
