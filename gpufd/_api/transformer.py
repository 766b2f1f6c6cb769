"""The estimators as a scikit-learn transformer."""

from collections.abc import Sequence
from copy import deepcopy
from itertools import combinations_with_replacement
from typing import Any, Self

import numpy as np

from gpufd._api.functions import every_quantity
from gpufd._inputs.arrays import is_cupy, move_time_last, on_device_of
from gpufd._inputs.labelled import infer_rate, unwrap_samples
from gpufd._inputs.mne_objects import get_microvolts, good_eeg_names, is_mne
from gpufd._specs import requests as specs
from gpufd._specs.series import series_places
from gpufd._utils.checks import import_optional
from gpufd._utils.errors import warn
from gpufd._utils.exporting import exported
from gpufd._utils.parsing import Spec

import_optional("sklearn", "studies")
from sklearn.base import BaseEstimator, TransformerMixin  # noqa: E402
from sklearn.utils.validation import check_is_fitted  # noqa: E402


def _epochs(x: Any) -> tuple[np.ndarray, list[str] | None]:
    """(epoch, channel, time), and the channels' names if x has them."""
    # Cross-validation hands over Epochs as a list of single ones.
    pieces = x if isinstance(x, list) else [x]
    if pieces and is_mne(pieces[0]):
        names = good_eeg_names(pieces[0])
        return _epochs(np.concatenate([get_microvolts(each, names) for each in pieces]))[0], names
    array, axis, _ = unwrap_samples(x, None, only_eeg=True)
    array = move_time_last(array, axis)
    if array.ndim != 3:
        raise ValueError(f"X must have the shape (epochs, channels, time), not {array.shape}")
    return array, None


def _rate_of(x: Any) -> float | None:
    return infer_rate(x[0] if isinstance(x, list) and x else x)


def _is_in_volts(x: Any) -> bool:
    """EEG moves by some microvolts from sample to sample, and never by a thousandth of one."""
    with on_device_of(x):
        some = x[:64, :, :256].get() if is_cupy(x) else x[:64, :, :256]
    steps = abs(np.diff(some.astype(float)))
    return bool((moving := steps[steps > 0]).size and np.median(moving) < 1e-3)


def _requests(estimators: Any) -> list[specs.Request]:
    several = isinstance(estimators, (list, tuple))
    requests = specs.parse_requests(estimators if several else [estimators], "all")
    if not requests or any((each.window, each.step) != ("all", "all") for each in requests):
        raise ValueError("give at least one estimator, and no window: each takes a whole epoch")
    if any(request.parameters.get("region") == "batch" for request in requests):
        raise ValueError("region=batch would leak between epochs: use region=auto")
    return requests


@exported
class FractalFeatures(TransformerMixin, BaseEstimator):
    """From (epochs, channels, time), or MNE Epochs, to named features. Needs the `studies` extra.

    `estimators` are written as for gpufd.run, and each takes a whole epoch. Of Epochs, the good EEG
    channels are used, in microvolts. A flat channel gives NaN, which an imputer can follow up.

    >>> features = gpufd.FractalFeatures(["higuchi:kmax=8", "katz"], channel_names=["C3", "C4"])
    >>> features.fit_transform(gpufd.signals.fbm(512, 0.5, size=(10, 2), seed=0)).shape
    (10, 4)
    >>> features.get_feature_names_out().tolist()
    ['higuchi_C3', 'higuchi_C4', 'katz_C3', 'katz_C4']
    """

    _was_fitted_on_volts = False  # as an array
    _rate: float | None = None  # of the Epochs that were fitted

    def __init__(
        self,
        estimators: Spec | Sequence[Spec] = "higuchi",
        *,
        channel_names: Sequence[str] | None = None,
        backend: str = "auto",
    ) -> None:
        self.estimators = estimators
        self.channel_names = channel_names
        self.backend = backend

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle holds only what the user gave, and the channels' names.

        Earlier releases pickled their requests too, which are dropped.
        """
        if state.pop("_requests", None):
            state["_fitted_estimators"] = state["estimators"]
        super().__setstate__(state)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Learns only the channels, so nothing leaks between epochs."""
        x, own_names = _epochs(X)
        _requests(self.estimators)  # refuses those that do not suit
        self._fitted_estimators = deepcopy(self.estimators)
        names = own_names if self.channel_names is None else list(self.channel_names)
        self._own_names, self._rate = own_names, _rate_of(X)
        self._was_fitted_on_volts = not own_names and _is_in_volts(x)
        self.channels_ = names or [f"ch{i + 1}" for i in range(x.shape[1])]
        self._check_channels(x, own_names)
        return self

    def _check_channels(self, x: np.ndarray, names: list[str] | None) -> None:
        if x.shape[1] != len(self.channels_) or (names and names != (self._own_names or names)):
            found, wanted = names or x.shape[1], self._own_names or self.channels_
            raise ValueError(f"X has the channels {found}, and they must be {wanted}")

    def _in_fitted_unit(self, x: np.ndarray, is_of_mne: bool) -> np.ndarray:
        """Epochs are taken in microvolts, and their get_data() gives volts."""
        if self._own_names and not is_of_mne and _is_in_volts(x):
            warn("X seems to be in volts, so it is taken in microvolts, as the Epochs were")
            return x * 1e6
        if is_of_mne and self._was_fitted_on_volts:
            warn("the fitted array seems to be in volts, so these Epochs are taken in volts")
            return x / 1e6
        return x

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        x, names = _epochs(X)
        self._check_channels(x, names)
        columns, requests = [], _requests(self._fitted_estimators)
        if any("unit" in request.outline.depends_on for request in requests):
            x = self._in_fitted_unit(x, is_of_mne=names is not None)
        rate = _rate_of(X) or self._rate
        for request in requests:
            taus = np.atleast_1d(request.tau).tolist()
            parameters = (
                specs.parameters_at_rate(request.parameters, rate) if rate else request.parameters
            )
            values = every_quantity(request.name, x, taus, backend=self.backend, **parameters)
            if len(request.estimator.axes) == 2:
                values = values[..., *np.triu_indices(x.shape[1])]
            if request.outline.axis:
                values = np.moveaxis(values, -1, 2)
            columns += list(values.reshape(-1, *values.shape[-2:]))
        return np.hstack(columns)

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        check_is_fitted(self)
        rows = {
            0: self.channels_,
            1: [f"component{i + 1}" for i in range(len(self.channels_))],
            2: ["|".join(pair) for pair in combinations_with_replacement(self.channels_, 2)],
        }
        names = [
            f"{series}_{row}"
            for request in _requests(self._fitted_estimators)
            for series in series_places(request.label, request.describe())
            for row in rows[len(request.estimator.axes)]
        ]
        return np.array(names, object)
