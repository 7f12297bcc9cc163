import os

# Tests run side by side, and some start several ranks. So nothing may spin on a core that it shares.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")

import relaxfem  # noqa: F401  It loads MPI, which must come before any import of dolfinx.
