"""The person behind a patient."""

import numpy as np
import pytest

import gpufd
from gpufd._results import read


def persons_after_a_run(folder, names, **options):
    """Run on noise in files of these names, and return the person of each."""
    for seed, name in enumerate(names):
        path = folder / "eeg" / f"{name}.npy"
        path.parent.mkdir(exist_ok=True, parents=True)
        np.save(path, np.random.default_rng(seed).normal(size=(2, 1024)))
    gpufd.run(folder / "eeg", folder / "results.h5", estimators="katz", rate=128, **options)
    with read.open_for_reading(folder / "results.h5") as results:
        return [read.read_person(group) for _, group in results.recordings()]


@pytest.mark.parametrize(
    ("prefix", "pattern", "expected"),
    [
        ("", None, ["chb01", "chb12", "chb01"]),
        ("sub-", None, ["sub-chb01", "sub-chb12", "sub-chb01"]),
        ("", "chb{patient}_*", ["01", "12", "01"]),
    ],
)
def test_two_cases_of_chbmit_are_one_person(tmp_path, prefix, pattern, expected):
    names = [f"{prefix}{case}_01" for case in ("chb01", "chb12", "chb21")]
    assert persons_after_a_run(tmp_path, names, pattern=pattern) == expected


def test_a_column_of_the_participants_names_the_person(tmp_path):
    table = tmp_path / "people.csv"
    table.write_text("id,Person\np01,A\np02,A\np21,\n")
    names = ["p01_rest", "p02_rest", "p21_rest"]
    persons = persons_after_a_run(tmp_path, names, pattern="{patient}_*", participants=table)
    assert persons == ["A", "A", "p21"]
