"""A stand-in for CuPy and a GPU, which runs the real kernels through the real launch code."""
