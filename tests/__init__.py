import os

# Before NumPy loads: the tests run side by side, and idle BLAS threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONWARNINGS", None)  # tests read what their child processes warn of
