"""The statistics behind the estimators, with a module for each file of kernels.

A statistic has a NumPy reference, a launch of its kernels and, if it can be split along time, a
function for long windows. See `Statistic` in _engine/batch.py.
"""
