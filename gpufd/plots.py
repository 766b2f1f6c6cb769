"""Pictures, as matplotlib figures. They need the `plot` extra.

Each draws on the matplotlib axes that it is given as `ax`, or else makes a figure of its own.
"""

from gpufd._plotting.aperiodic_plot import aperiodic_spectrum
from gpufd._plotting.channel_map import channel_map
from gpufd._plotting.onset_course import onset_course
from gpufd._plotting.scalp_map import scalp_map
from gpufd._plotting.window_plots import (
    kmax_curve,
    log_log,
    multifractal_spectrum,
    wavelet_eigenvalues,
)

__all__ = [
    "aperiodic_spectrum",
    "channel_map",
    "kmax_curve",
    "log_log",
    "multifractal_spectrum",
    "onset_course",
    "scalp_map",
    "wavelet_eigenvalues",
]

# So that help() and pickles name this module, and no private one.
for _name in __all__:
    globals()[_name].__module__ = __name__
