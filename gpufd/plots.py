"""Pictures, as matplotlib figures. They need the `plot` extra.

Each draws on the matplotlib axes that it is given as `ax`, or else makes a figure of its own.
"""

from gpufd._pictures.of_a_window import (
    kmax_curve,
    log_log,
    multifractal_spectrum,
    wavelet_eigenvalues,
)
from gpufd._pictures.of_results import channel_map, onset_course, scalp_map

__all__ = [
    "channel_map",
    "kmax_curve",
    "log_log",
    "multifractal_spectrum",
    "onset_course",
    "scalp_map",
    "wavelet_eigenvalues",
]
