"""What other libraries call gpufd's estimators and parameters, for the messages of errors.

The libraries are antropy, NeuroKit2, nolds, EntropyHub, mne-features and fooof. Their names are not
accepted as aliases, since their defaults and units often differ.
"""

from collections.abc import Collection

# By gpufd's name, in lower case.
ESTIMATOR_NAMES = {
    "higuchi": "higuchi_fd fractal_higuchi hfd",
    "katz": "katz_fd fractal_katz",
    "petrosian": "petrosian_fd fractal_petrosian pfd",
    "sevcik": "fractal_sevcik",
    "dfa": "detrended_fluctuation fractal_dfa complexity_dfa",
    "mfdfa": "fractal_mfdfa",
    "rescaled_range": "hurst hurst_rs hurst_exp fractal_hurst",
    "sample_entropy": "sampen samp_entropy entropy_sample",
    "approximate_entropy": "apen app_entropy entropy_approximate",
    "fuzzy_entropy": "fuzzen entropy_fuzzy",
    "permutation_entropy": "permen perm_entropy entropy_permutation",
    "dispersion_entropy": "dispen entropy_dispersion",
    "spectral_entropy": "specen spect_entropy entropy_spectral",
    "svd_entropy": "entropy_svd",
    "lempel_ziv": "lziv_complexity complexity_lempelziv complexity_lzc lzc",
    "hjorth_mobility": "hjorth_params complexity_hjorth",
    "hjorth_complexity": "hjorth_params complexity_hjorth",
    "line_length": "fractal_linelength",
    "zero_crossings": "num_zerocross",
    "band_power": "bandpower pow_freq_bands",
    "aperiodic": "fooof specparam spect_slope",
    "correlation_dimension": "corr_dim fractal_correlation",
    "lyapunov": "lyap_r complexity_lyapunov",
}
PARAMETER_NAMES = {
    "m": "order dimension emb emb_dim",
    "r": "tolerance",
    "delay": "lag tau",
    "kmax": "k_max",
    "rate": "sf fs sfreq sampling_rate",
    "scales": "nvals scale",
    "segment": "nperseg",
    "classes": "c",
    "theiler": "min_tsep",
    "radii": "rvals",
    "bands": "freq_bands",
    "low": "freq_range fmin",
    "high": "freq_range fmax",
    "max_peaks": "max_n_peaks",
    "peak_width": "peak_width_limits",
}


def _look_up(peer_name: str, table: dict[str, str]) -> list[str]:
    """Return gpufd's names for what another library calls `peer_name`."""
    return [name for name, peer_names in table.items() if peer_name in peer_names.split()]


def find_equivalent_estimators(peer_name: str) -> list[str]:
    """Return gpufd's estimators for a function of another library, if it has any."""
    return _look_up(peer_name.lower().removeprefix("compute_"), ESTIMATOR_NAMES)


def find_equivalent_parameters(peer_name: str, accepted: Collection[str]) -> list[str]:
    """Return those of an estimator's parameters that another library calls by this name."""
    return [name for name in _look_up(peer_name, PARAMETER_NAMES) if name in accepted]
