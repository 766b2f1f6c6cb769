"""FractalFeatures, alone and in scikit-learn's pipelines."""

import pickle

import mne
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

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
    [("rse:region=batch", X, "leak"), ("katz:window=1", X, "no window"), ("katz", X[0], "shape")],
)
def test_what_it_refuses(estimator, x, message):
    with pytest.raises(ValueError, match=message):
        FractalFeatures(estimator).fit(x)
