"""One module per statistic, each with its NumPy reference and the launch of its kernel."""
