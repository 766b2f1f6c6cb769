import os
import sys

# Before NumPy loads: the tests run side by side, and idle BLAS threads would spin against them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PYTHONWARNINGS", None)  # tests read what their child processes warn of

# The tests' install compiles no bytecode, and without this each child process would do so again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False
