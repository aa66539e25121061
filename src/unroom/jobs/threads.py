"""unroom spreads blocks over the cores itself; threads inside each block would only compete with them."""

import os

THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def limit_library_threads() -> None:
    """One thread for each numerical library that is yet to load, unless the user has chosen for it."""
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
