"""Charts, maps, the sketch and the reports."""
