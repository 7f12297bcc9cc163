"""`seepage`: the steady flow of one stage, alone."""
