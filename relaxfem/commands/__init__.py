"""Each command, from claiming its folder to its report; and the command line."""
