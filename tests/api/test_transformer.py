"""FractalFeatures, alone and in scikit-learn's pipelines."""

import pickle

import mne
import numpy as np
import pytest
from scipy.sparse import issparse
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

import gpufd
from gpufd import FractalFeatures
from tests.helpers import assert_close

# 24 epochs of two channels, in two classes with H = 0.3 and H = 0.6.
Y = np.tile([0, 1], 12)
X = np.array([gpufd.signals.fbm(512, 0.3 + 0.3 * y, size=2, seed=i) for i, y in enumerate(Y)])


@pytest.fixture
def epochs():
    """Return X as MNE's Epochs, in volts, with a further channel that is not EEG."""
    info = mne.create_info(["C3", "C4", "trigger"], 256, ["eeg", "eeg", "stim"])
    return mne.EpochsArray(X[:, [0, 1, 1]] * 1e-6, info, verbose="error")


def test_each_name_goes_with_its_column():
    features = FractalFeatures(["katz:taus=2", "eigen_wavelet", "cross_wavelet:label=cross"])
    values = pickle.loads(pickle.dumps(features.fit(X))).transform(X)
    named = dict(zip(features.get_feature_names_out(), values.T, strict=True))
    assert len(named) == 4 + 2 + 3
    assert_close(named["katz_tau2_ch1"], gpufd.katz(gpufd.coarse_grain(X[:, 0], 2)), 1e-9)
    assert_close(named["eigen_wavelet_component2"], gpufd.eigen_wavelet(X)[:, 1], 1e-9)
    assert_close(named["cross_ch1|ch2"], gpufd.cross_wavelet(X)[:, 0, 1], 1e-9)


def test_epochs_give_their_eeg_by_name(epochs):
    features = FractalFeatures()
    assert_close(features.fit_transform(epochs), gpufd.higuchi(X), 1e-7)
    assert features.get_feature_names_out().tolist() == ["higuchi_C3", "higuchi_C4"]
    with pytest.raises(ValueError, match="they must be"):
        features.transform(epochs.reorder_channels(["C4", "C3"]))


@pytest.mark.parametrize("as_epochs", [False, True])
def test_a_grid_search_over_a_pipeline(epochs, as_epochs):
    pipeline = make_pipeline(FractalFeatures(), StandardScaler(), LogisticRegression())
    grid = {"fractalfeatures__estimators": ["higuchi:kmax=4", ["rse", "gm1"]]}
    search = GridSearchCV(pipeline, grid, cv=3, error_score="raise")
    assert search.fit(epochs if as_epochs else X, Y).best_score_ == 1


@pytest.mark.parametrize(
    ("estimator", "x", "message"),
    [
        ("rse:region=batch", X, "leak"),
        ("katz:window=1", X, "without a window"),
        ("katz", X[0], "shape"),
    ],
)
def test_what_it_refuses(estimator, x, message):
    with pytest.raises(ValueError, match=message):
        FractalFeatures(estimator).fit(x)


def test_epochs_at_another_rate_get_a_warning(epochs):
    features = FractalFeatures().fit(epochs)
    with pytest.warns(RuntimeWarning, match="128 Hz, and the fitted epochs had 256 Hz"):
        features.transform(epochs.resample(128, verbose="error"))


def test_it_tells_scikit_learn_what_it_takes():
    tags = get_tags(FractalFeatures()).input_tags
    assert (tags.two_d_array, tags.three_d_array, tags.allow_nan) == (False, True, True)
    assert not hasattr(FractalFeatures(), "n_features_in_")
    assert FractalFeatures().fit(X).n_features_in_ == 2


def cells_as_signals(table):
    """Return a table as epochs, with a signal for each cell that keeps the cell's type."""
    if issparse(table):
        return table
    table = np.asarray(table)
    signals = np.zeros((*table.shape, 16), table.dtype)
    signals[..., 3] = 7
    signals[..., 9] = table
    return signals


class FeaturesOfTables(FractalFeatures):
    """Takes the tables that scikit-learn's checks are made of, and passes them on as epochs."""

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = True
        return tags

    def fit(self, X, y=None):
        return super().fit(cells_as_signals(X), y)

    def transform(self, X):
        return super().transform(cells_as_signals(X))


CHECKS_THAT_DO_NOT_APPLY = {
    "check_estimators_empty_data_messages": "its message must speak of a table's shape"
}


@parametrize_with_checks(
    [FeaturesOfTables("katz")], expected_failed_checks=lambda _: CHECKS_THAT_DO_NOT_APPLY
)
def test_the_checks_of_scikit_learn(estimator, check):
    check(estimator)
