"""The estimators as a scikit-learn transformer."""

import math
from collections.abc import Sequence
from copy import deepcopy
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np
from scipy.sparse import issparse

from gpufd._api.functions import compute_quantities
from gpufd._backends.base import Array
from gpufd._inputs.arrays import is_cupy, move_time_last, on_device_of
from gpufd._inputs.labelled import infer_rate, unwrap_samples
from gpufd._inputs.mne_objects import get_microvolts, is_mne, list_good_eeg
from gpufd._specs.requests import Request, complete_parameters, parse_requests
from gpufd._specs.series import locate_series
from gpufd._specs.user_functions import NamedFunction, list_specs
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported
from gpufd._utils.parsing import Spec

import_optional("sklearn", "studies")
from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils import Tags  # noqa: E402
from sklearn.utils.validation import check_array, check_is_fitted  # noqa: E402


@exported
class FractalFeatures(TransformerMixin, BaseEstimator):
    """A scikit-learn transformer from epochs of EEG to a table of named features.

    Each estimator takes a whole epoch as its window. Of MNE's Epochs, the good EEG channels are
    used, in microvolts. A flat channel gives NaN, so an imputer may need to follow. This class
    needs the `studies` extra.

    Parameters
    ----------
    estimators : str, dict, tuple or a sequence of them, default "higuchi"
        The estimators, written as for `gpufd.run`, such as "higuchi:kmax=8" or "katz:taus=3". They
        may not have a window or a step, nor RSE's region=batch, which would leak between epochs.
        A measure of your own is ``("name", function)``.
    channel_names : sequence of str, optional
        The channels' names, for the names of the features. By default they are those of the
        Epochs, or ch1, ch2 and so on for an array.
    backend : {"auto", "cuda", "native", "numpy"}, default "auto"
        Where to compute: on a GPU, in compiled code on the CPU, or in NumPy.

    Attributes
    ----------
    channels_ : list of str
        The names of the channels, once the transformer is fitted.
    n_features_in_ : int
        The length of the second axis of `X`, as scikit-learn counts it: the number of channels.

    Notes
    -----
    scikit-learn's `check_estimator` feeds in tables, and so skips a transformer of epochs. With
    each cell of those tables made into a signal, its checks pass, apart from these.

    - `check_estimators_empty_data_messages` wants a message that speaks of a table's shape.
    - The checks of `feature_names_in_` and `input_features` need named columns, which epochs lack.

    Examples
    --------
    >>> features = gpufd.FractalFeatures(["higuchi:kmax=8", "katz"], channel_names=["C3", "C4"])
    >>> features.fit_transform(gpufd.signals.fbm(512, hurst=0.5, size=(10, 2), seed=0)).shape
    (10, 4)
    >>> features.get_feature_names_out().tolist()
    ['higuchi_C3', 'higuchi_C4', 'katz_C3', 'katz_C4']
    """

    # Users' pickles hold the attributes by name, so never rename one. Older pickles lack these two.
    _was_fitted_on_volts = False  # whether it was fitted on an array that seemed to be in volts
    _rate: float | None = None  # of the fitted epochs in Hz, if they knew it

    def __init__(
        self,
        estimators: Spec | NamedFunction | Sequence[Spec | NamedFunction] = "higuchi",
        *,
        channel_names: Sequence[str] | None = None,
        backend: str = "auto",
    ) -> None:
        self.estimators = estimators
        self.channel_names = channel_names
        self.backend = backend

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle, and drop the parsed requests that those of earlier releases hold."""
        # Such a pickle has requests only if it was fitted, and lacks `_fitted_estimators`.
        if state.pop("_requests", None):
            state["_fitted_estimators"] = state["estimators"]
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn that it takes epochs, which may hold NaN, and not a table."""
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = True
        return tags

    @property
    def n_features_in_(self) -> int:
        """The number of channels. Like `channels_`, it exists only after fitting."""
        return len(self.channels_)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the estimators, and note the channels, rate and unit of the epochs.

        No feature is fitted to the data, so nothing leaks between epochs.

        Parameters
        ----------
        X : array_like of shape (n_epochs, n_channels, n_times), or mne.Epochs
            The epochs.
        y : object, optional
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        self : FractalFeatures
            The fitted transformer.

        Examples
        --------
        >>> epochs = gpufd.signals.fbm(512, hurst=0.5, size=(10, 2), seed=0)
        >>> gpufd.FractalFeatures().fit(epochs).channels_
        ['ch1', 'ch2']
        """
        epochs, mne_names = _read_epochs(X)
        if not epochs.size:
            raise ValueError(f"X is empty, with the shape {epochs.shape}: give some epochs")
        _parse_epoch_requests(self.estimators)  # only to refuse those that do not suit
        self._fitted_estimators = deepcopy(self.estimators)
        names = mne_names if self.channel_names is None else list(self.channel_names)
        self._rate = _infer_epochs_rate(X)
        self._own_names = mne_names  # None if it is fitted on an array
        self._was_fitted_on_volts = not mne_names and _seems_in_volts(epochs)
        self.channels_ = names or [f"ch{index + 1}" for index in range(epochs.shape[1])]
        self._check_channels(epochs, mne_names)
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Compute the features of each epoch.

        Parameters
        ----------
        X : array_like of shape (n_epochs, n_channels, n_times), or mne.Epochs
            The epochs, with the channels that the transformer was fitted on.

        Returns
        -------
        features : ndarray, shape (n_epochs, n_features)
            The features, in the order of `get_feature_names_out`.

        Examples
        --------
        >>> epochs = gpufd.signals.fbm(512, hurst=0.5, size=(10, 2), seed=0)
        >>> gpufd.FractalFeatures("katz:taus=3").fit(epochs).transform(epochs[:4]).shape
        (4, 6)
        """
        check_is_fitted(self)
        epochs, mne_names = _read_epochs(X)
        self._check_channels(epochs, mne_names)
        requests = _parse_epoch_requests(self._fitted_estimators)
        if any("unit" in request.depends_on or request.is_users for request in requests):
            epochs = self._convert_to_fitted_unit(epochs, is_from_mne=mne_names is not None)
        rate = _infer_epochs_rate(X) or self._rate
        if rate and self._rate and not math.isclose(rate, self._rate, rel_tol=1e-3):
            warn(
                f"X has a rate of {rate:g} Hz, and the fitted epochs had {self._rate:g} Hz. Most "
                f"features change with the rate: resample X to {self._rate:g} Hz"
            )
        blocks: list[np.ndarray] = []
        for request in requests:
            blocks.extend(self._compute_series(request, epochs, rate))
        return np.hstack(blocks)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return the name of each feature.

        A name is that of an estimator's series of values, followed by that of a channel, of a
        component, or of a pair of channels such as "C3|C4".

        Parameters
        ----------
        input_features : object, optional
            Ignored. It is there for scikit-learn's pipelines.

        Returns
        -------
        names : ndarray of str objects, shape (n_features,)
            The names, in the order of the columns of `transform`.

        Examples
        --------
        >>> epochs = gpufd.signals.fbm(512, hurst=0.5, size=(10, 1), seed=0)
        >>> gpufd.FractalFeatures("katz:taus=2").fit(epochs).get_feature_names_out().tolist()
        ['katz_tau1_ch1', 'katz_tau2_ch1']
        """
        check_is_fitted(self)
        names = []
        for request in _parse_epoch_requests(self._fitted_estimators):
            column_names = self._name_columns(request)
            for series in locate_series(request.label, request.describe()):
                names += [f"{series}_{column}" for column in column_names]
        return np.array(names, object)

    def _check_channels(self, epochs: Array, mne_names: list[str] | None) -> None:
        """Refuse epochs whose channels differ from the fitted ones in number or, if known, name."""
        n_channels = epochs.shape[1]
        names_differ = mne_names and self._own_names and mne_names != self._own_names
        if n_channels != len(self.channels_) or names_differ:
            actual = mne_names or n_channels
            expected = self._own_names or self.channels_
            problem = f"X has the channels {actual}, and they must be {expected}"
            if n_channels != len(self.channels_):  # in the words that scikit-learn has for it
                problem += (
                    f" (X has {n_channels} features, but {type(self).__name__} is expecting "
                    f"{len(self.channels_)} features as input)"
                )
            raise ValueError(problem)

    def _convert_to_fitted_unit(self, epochs: Array, is_from_mne: bool) -> Array:
        """Rescale the epochs, with a warning, if they seem to be in another unit than the fitted.

        That happens when Epochs, which are taken in microvolts, are mixed with the arrays of their
        get_data(), which are in volts.
        """
        # `_own_names` is set only if the transformer was fitted on MNE's Epochs.
        if self._own_names and not is_from_mne and _seems_in_volts(epochs):
            warn("X seems to be in volts, so it is taken in microvolts, as the Epochs were")
            return epochs * 1e6
        if is_from_mne and self._was_fitted_on_volts:
            warn("the fitted array seems to be in volts, so these Epochs are taken in volts")
            return epochs / 1e6
        return epochs

    def _compute_series(self, request: Request, epochs: Array, rate: float | None) -> np.ndarray:
        """Return one estimator's features, shaped (n_series, n_epochs, n_columns).

        A series is one of the estimator's results, such as one tau or band, and a column is a
        channel, component or pair. They are in the orders of `locate_series` and `_name_columns`.
        """
        if request.function:
            with on_device_of(epochs):
                samples = epochs.get() if is_cupy(epochs) else epochs
            values = request.function.measure(samples.reshape(-1, samples.shape[-1]))
            return values.reshape(1, *samples.shape[:2])
        parameters = complete_parameters(request.parameters, rate) if rate else request.parameters
        values = compute_quantities(
            request.name, epochs, request.taus, backend=self.backend, **parameters
        )
        if len(request.estimator.axes) == 2:  # a symmetric matrix, so each pair is taken once
            rows, columns = np.triu_indices(epochs.shape[1])
            values = values[..., rows, columns]
        if request.axis:  # such as q, which goes after the axes of taus and quantities
            values = np.moveaxis(values, -1, 2)
        return values.reshape(-1, *values.shape[-2:])

    def _name_columns(self, request: Request) -> list[str]:
        """Return the names of the channels, components or pairs that an estimator's values have.

        An estimator's `axes` are none for single channels, one for components and two for pairs.
        """
        n_axes = len(request.estimator.axes)
        if n_axes == 0:
            return self.channels_
        if n_axes == 1:
            return [f"component{index + 1}" for index in range(len(self.channels_))]
        return ["|".join(pair) for pair in combinations_with_replacement(self.channels_, 2)]


def _read_epochs(X: Any) -> tuple[Array, list[str] | None]:
    """Return the samples as (n_epochs, n_channels, n_times), and the channels' names in MNE."""
    # Cross-validation hands over Epochs as a list of single ones.
    pieces = X if isinstance(X, list) else [X]
    mne_names = None
    if pieces and is_mne(pieces[0]):
        mne_names = list_good_eeg(pieces[0])
        X = np.concatenate([get_microvolts(piece, mne_names) for piece in pieces])
    if issparse(X):
        raise TypeError("X is sparse, and epochs must be a dense array")
    epochs, axis, _ = unwrap_samples(X, None, only_eeg=True)
    epochs = move_time_last(epochs, axis)
    if epochs.ndim != 3:
        raise ValueError(
            f"X must have the shape (epochs, channels, time), not {epochs.shape}. Reshape your "
            "data, as with X[:, None] for epochs of one channel"
        )
    if not is_cupy(epochs):  # this refuses complex numbers and text, as scikit-learn's others do
        epochs = check_array(epochs, allow_nd=True, ensure_all_finite=False, ensure_min_samples=0)
    return epochs, mne_names


def _infer_epochs_rate(X: Any) -> float | None:
    """Return the sampling rate in Hz of epochs, or of a list of them, if they know it."""
    return infer_rate(X[0] if isinstance(X, list) and X else X)


def _seems_in_volts(epochs: Array) -> bool:
    """Guess from the first samples whether EEG is in volts.

    In microvolts, EEG typically moves by a few units from sample to sample, never by a thousandth.
    """
    with on_device_of(epochs):
        excerpt = epochs[:64, :, :256]
        if is_cupy(excerpt):
            excerpt = excerpt.get()
    steps = abs(np.diff(excerpt.astype(float)))
    nonzero_steps = steps[steps > 0]
    return bool(nonzero_steps.size and np.median(nonzero_steps) < 1e-3)


def _parse_epoch_requests(estimators: Any) -> list[Request]:
    """Parse one estimator or several, and refuse those that cannot take each epoch on its own."""
    requests = parse_requests(list_specs(estimators), window="all")
    has_window = any(request.window != "all" or request.step != "all" for request in requests)
    if not requests or has_window:
        raise ValueError(
            "give at least one estimator, without a window: each one measures a whole epoch"
        )
    if any(request.parameters.get("region") == "batch" for request in requests):
        raise ValueError("region=batch would leak information between epochs: use region=auto")
    return requests
