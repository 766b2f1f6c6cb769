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
        "We measured 3 channels in 1 recording.",
        "exceeded 300 µV",
        "preictal within 10 min",
        "\nRichman and Moorman (2000), American Journal of Physiology 278",
    ]:
        assert text.count(expected) == 1, expected


def test_it_counts_only_the_channels_and_recordings_that_have_values(tmp_path):
    chain = walks(2, 128 * 30)
    loop = np.vstack([chain, chain.sum(axis=0)])
    labels = ["F3-C3", "C3-P3", "F3-P3"]
    long_file = write_edf(tmp_path / "long.edf", loop, labels, rate=128)
    short_file = write_edf(tmp_path / "short.edf", chain[:, : 128 * 10], labels[:2], rate=128)
    estimators = ["higuchi", "eigen_wavelet:window=20", "katz:window=60"]
    gpufd.run([long_file, short_file], tmp_path / "r.h5", estimators=estimators)
    assert (
        "We measured 2 to 3 channels in 2 recordings with higuchi, and 2 channels in 1 recording "
        "with eigen_wavelet, and no recording with katz."
    ) in cli("methods", tmp_path / "r.h5").stdout


@pytest.mark.parametrize(
    ("spec", "unused"),
    [
        ("higuchi:scales=1/2/20", "kmax ="),
        ("rse:scales=16/32/64", "ratio ="),
        ("eigen_wavelet:scales=4/8/32", "j1 ="),
        ("sample_entropy:tolerance=3", " r ="),
    ],
)
def test_a_parameter_that_another_replaces_is_not_reported(spec, unused):
    def sentence(estimator):
        described = make_settings(estimators=estimator).describe()["estimators"]
        return methods._describe_measures(described)[0].paragraph

    assert unused in sentence(spec.partition(":")[0])
    assert unused not in sentence(spec)


def test_a_montage_and_a_pattern_are_not_called_channels():
    settings = make_settings(channels="double_banana", exclude="FP*").describe()
    assert methods._describe_channels(settings) == [
        "We used the channels of the double banana montage.",
        "We left out the channels that matched FP*.",
    ]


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
