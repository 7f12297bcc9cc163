"""`sweep`: many variants of a case, each on one rank, into one table."""
