"""The water in and on the ground: tables, flows, and the pore pressure that they give."""
