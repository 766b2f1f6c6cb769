import errno
import io
import os
import re

import h5py
import numpy as np
import pandas as pd
import pytest

import gpufd
from gpufd._results import export
from gpufd._utils.safe_writing import atomic_write
from tests.helpers import cli, contents, python, walks, write_edf, write_lines, write_summary


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    root = tmp_path_factory.mktemp("tables")
    x = walks(2, 64 * 40)
    x[1, 1 : 64 * 8] = 5
    for patient in ("chb01", "chb02"):
        write_edf(root / f"eeg/{patient}/{patient}_01.edf", x, ["C3", "=C4,x"])
        write_summary(root / "eeg" / patient, {f"{patient}_01.edf": [(16, 24)]})
    estimators = ["higuchi", "katz", "eigen_wavelet:window=16", "cross_wavelet:window=16"]
    gpufd.run(root / "eeg", root / "r.h5", estimators=estimators, window=8, step=8)
    return root / "r.h5"


def test_the_long_table_has_each_value_with_its_labels(results):
    table, held = gpufd.read_table(results), contents(results)
    assert list(table)[6:] == ["value", "patient", "repeats", "to_onset_s", "from_offset_s"]
    assert len(table) == 2 * (2 * 2 * 5 + (2 + 3) * 4)
    own = table.query("patient == 'chb02' and estimator == 'higuchi' and channel != 'C3'")
    np.testing.assert_array_equal(own.value, held["chb02/chb02_01/higuchi/value"][1])
    assert own.repeats.iloc[0] > 0.99
    assert own.to_onset_s.tolist()[:2] == [8, 0]


def test_filters(results):
    table = gpufd.read_table(results, estimator="katz", recording="chb01", state=["ictal"])
    assert table[["recording", "start_s"]].to_numpy().tolist() == [["chb01/chb01_01", 16]] * 2
    with pytest.warns(RuntimeWarning, match="states that it has are ictal, preictal, postictal"):
        assert gpufd.read_table(results, state="unlabelled").shape == (0, 11)
    for wrong in ("estimator", "recording", "state"):
        with pytest.raises(ValueError, match="nope"):
            gpufd.read_table(results, **{wrong: "nope"})


def test_a_wide_table_has_no_holes(results):
    with pytest.warns(RuntimeWarning, match="eigen_wavelet, cross_wavelet .* left out"):
        table = gpufd.read_table(results, wide=True)
    assert table.shape == (10, 8 + 4)
    np.testing.assert_array_equal(
        table.katz_C3[:5], contents(results)["chb01/chb01_01/katz/value"][0]
    )
    assert gpufd.read_table(results, True, estimator=["eigen_wavelet", "cross_wavelet"]).shape == (
        8,
        13,
    )
    with pytest.raises(ValueError, match="a separate wide table for each"):
        gpufd.read_table(results, True, estimator=["katz", "eigen_wavelet"])


@pytest.mark.parametrize("name", ["t.csv", "t.tsv", "t.csv.gz", "t.parquet", "-"])
def test_every_kind_of_file_reads_back(results, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done, expected = cli("export", results, "-o", name), gpufd.read_table(results)
    if name == "t.parquet":
        found = pd.read_parquet(name)
    else:
        source = io.StringIO(done.stdout) if name == "-" else name
        found = pd.read_csv(source, sep="\t" if name == "t.tsv" else ",")
    assert list(found) == list(expected)
    for column in expected.select_dtypes("number"):
        np.testing.assert_array_equal(
            found[column].astype(expected[column].dtype), expected[column]
        )
    assert "'" * (name != "t.parquet") + "=C4,x" in set(found.channel)


def test_a_failed_export_names_the_table_and_leaves_nothing(results, tmp_path, monkeypatch):
    done = cli("export", results, "-o", tmp_path / "t.xlsx")
    assert done.exit_code == 2
    assert ".xlsx table" in done.stderr

    def full(table, file, delimiter):
        raise OSError(errno.ENOSPC, "full", file.name)

    monkeypatch.setattr(export, "_write_lines", full)
    message = cli("export", results, "-o", tmp_path / "t.csv").stderr
    assert "t.csv: cannot be written (No space" in message
    assert "tmp:" not in message
    assert "recordings" not in message
    assert not list(tmp_path.iterdir())


DIE_WHILE_EXPORTING = """
import os, sys
from gpufd._cli import main
from gpufd._results import export

export._write_lines = lambda *_: os.kill(os.getpid(), 9)
main(sys.argv[1:])
"""


def test_what_a_killed_export_left_is_removed_by_the_next(results, tmp_path):
    python(DIE_WHILE_EXPORTING, "export", results, "-o", tmp_path / "killed.csv")
    assert len(list(tmp_path.glob(".killed.csv.*"))) == 1
    write_lines(tmp_path / ".t.csv.999999999.tmp", "as the first releases named it")
    users_own = write_lines(tmp_path / ".notes.123.tmp", "mine")
    on_another_machine = write_lines(tmp_path / ".a.csv.gpufd-00000000-999999999.tmp", "going on")
    long_abandoned = write_lines(tmp_path / ".b.csv.gpufd-00000000-1.tmp", "old")
    for path in (users_own, long_abandoned):
        os.utime(path, (1e9, 1e9))
    with atomic_write(tmp_path / "slow.csv") as still_being_written:
        still_being_written.touch()
        assert cli("export", results, "-o", tmp_path / "t.csv").exit_code == 0
        assert set(tmp_path.glob(".*")) == {users_own, on_another_machine, still_being_written}


def test_two_series_never_share_a_column(tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 20), ["C3", "b_C3"])
    gpufd.run(path, tmp_path / "r.h5", estimators=["katz:label=a", "higuchi:label=a_b"])
    with pytest.raises(ValueError, match="a of b_C3 and a_b of C3 would share the column a_b_C3"):
        gpufd.read_table(tmp_path / "r.h5", wide=True)
    assert "a_b_C3" in gpufd.read_table(tmp_path / "r.h5", wide=True, estimator="a_b")


def test_values_of_an_earlier_revision_are_named_wherever_they_are_pooled(tmp_path):
    for name in "ab":
        write_edf(tmp_path / f"in/{name}.edf", walks(2, 64 * 20), annotations=[(9, 2, "seizure")])
    path = tmp_path / "r.h5"
    gpufd.run(tmp_path / "in", path, estimators="lempel_ziv,katz")
    assert cli("export", path, "-o-").stderr == ""
    with h5py.File(path, "r+") as file:
        del file["recordings/a/lempel_ziv"].attrs["revision"]

    note = "lempel_ziv of 1 recording is from an earlier revision"
    assert re.search(f"{note}.*: a$", cli("export", path, "-o-").stderr)
    assert cli("export", path, "-o-", "-ekatz").stderr == ""
    assert note in cli("info", path).stderr
    cli("report", path)
    assert note in path.with_suffix(".html").read_text("utf-8")
    for function in (gpufd.read_table, gpufd.plots.scalp_map, gpufd.plots.onset_course):
        with pytest.warns(RuntimeWarning, match=note):
            function(path)


def test_estimators_are_picked_as_a_run_names_them(tmp_path):
    path = write_edf(tmp_path / "a.edf", walks(2, 64 * 20))
    estimators = ["higuchi:kmax=8", "katz:label=k", "petrosian"]
    gpufd.run(path, tmp_path / "r.h5", estimators=estimators, bands="theta,alpha")

    def picked(estimator):
        return list(gpufd.read_table(tmp_path / "r.h5", estimator=estimator).estimator.unique())

    assert picked("higuchi") == picked("higuchi:8") == ["higuchi_theta", "higuchi_alpha"]
    assert picked("k") == picked("katz") == picked("katz:label=k") == ["k_theta", "k_alpha"]
    assert picked("k_alpha, higuchi_theta") == ["k_alpha", "higuchi_theta"]
    assert picked("higuchi:kmax=8,window=8s,katz") == picked(["higuchi", "katz"])
    for absent in ("higuchi:kmax=9", "katz,rse"):
        with pytest.raises(ValueError, match="pick from higuchi_theta"):
            picked(absent)
