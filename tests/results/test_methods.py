"""The paragraph of `gpufd methods`."""

import numpy as np
import pytest

import gpufd
from gpufd._estimators import ESTIMATORS
from gpufd._pipeline.settings import make_settings
from gpufd._preprocessing.chain import STEPS
from gpufd._results import methods
from tests.conftest import ROOT
from tests.helpers import cli, walks, write_edf


def describe(tmp_path, **options):
    """Return what the command prints for a run on one recording with a seizure."""
    x = walks(3, 128 * 30)
    path = write_edf(tmp_path / "a.edf", x, rate=128, annotations=[(1, 2, "seizure")])
    gpufd.run(path, tmp_path / "r.h5", **options)
    done = cli("methods", tmp_path / "r.h5")
    assert (done.exit_code, done.stderr) == (0, "")
    return done.stdout


def test_it_gives_the_steps_windows_parameters_version_and_references(tmp_path):
    text = describe(
        tmp_path,
        estimators=["higuchi:kmax=8", "sample_entropy:window=500samples,tau=2"],
        preprocess="notch:50,resample:100",
        bands="theta,mu=8-12",
        window=4,
        step=1,
        reject=300,
        preictal=600,
    )
    for expected in [
        f"1 recording (0.5 min in all) at 100 Hz with gpufd {gpufd.__version__}.",
        "notch filtered at 50 Hz with a width of 2 Hz",
        "then resampled to 100 Hz",
        "Higuchi's fractal dimension (kmax = 8; Higuchi 1988), in windows of 4 s that started "
        "every 1 s, after band-pass filtering to each of 4–8 Hz and 8–12 Hz",
        "windows of 500 samples",
        "tau = 2 (Costa et al. 2002)",
        "exceeded 300 µV",
        "preictal within 10 min",
        "\nRichman and Moorman (2000), American Journal of Physiology 278",
    ]:
        assert text.count(expected) == 1, expected


def test_a_user_s_function_is_named(tmp_path):
    assert "our own function, spread" in describe(tmp_path, estimators=[("spread", np.std)])


def test_a_file_of_the_first_release_is_described():
    assert "We analysed" in cli("methods", ROOT / "tests/data/format1.h5").stdout


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_has_a_sentence_that_cites_its_references(name):
    described = make_settings(estimators=name).describe()["estimators"]
    ((sentence, references),) = methods._describe_measures(described)
    assert f"gpufd's {name} to co" in sentence
    for reference in references:
        assert reference.split()[0].strip(",") in sentence


def test_every_step_has_a_phrase():
    steps = [name + ":100" * (name == "resample") for name in STEPS]
    sentence = methods._describe_steps(make_settings(preprocess=steps).describe()["preprocess"])
    assert sentence.count(", then ") == len(STEPS) - 1
    assert "None" not in sentence
