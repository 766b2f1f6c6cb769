"""The names that `import gpufd` offers."""

import pickle

import pytest

import gpufd
from gpufd._estimators import ESTIMATORS

FUNCTIONS_AND_CLASSES = [name for name in gpufd.__all__ if callable(getattr(gpufd, name))]


def test_every_estimator_is_listed_once():
    assert set(ESTIMATORS) <= set(gpufd.__all__) <= set(dir(gpufd))
    assert gpufd.__all__ == sorted(set(gpufd.__all__))


@pytest.mark.parametrize("name", [*FUNCTIONS_AND_CLASSES, "FractalFeatures"])
def test_functions_and_classes_pickle_under_their_public_names(name):
    public = getattr(gpufd, name)
    pickled = pickle.dumps(public)
    assert pickle.loads(pickled) is public
    assert b"gpufd._" not in pickled
