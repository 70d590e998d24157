import gc
import os

import pytest

# Before NumPy loads. The workers fill the cores, and further threads would only wait on them.
for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM"):
    os.environ[f"{library}_THREADS"] = "1"


def pytest_xdist_auto_num_workers(config):
    """Tests that are named run in this process, unless `-n` gives a number of workers."""
    return 0 if config.args_source is pytest.Config.ArgsSource.ARGS else None


def pytest_collection_finish():
    # Else garbage is collected very often, and each full pass walks through all the libraries.
    gc.freeze()
    gc.set_threshold(50_000)
