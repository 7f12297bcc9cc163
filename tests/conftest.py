import relaxfem  # noqa: F401  It loads MPI, which must come before any import of dolfinx.
