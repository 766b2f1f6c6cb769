"""The results file, and the parts that it is assembled from. docs/results.md gives the format."""

FORMAT_VERSION = 1
