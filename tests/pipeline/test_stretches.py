"""Recordings of many stretches, and values that an earlier release had wrong or lacked."""

import h5py
import numpy as np
import pytest

import gpufd
from gpufd import plots
from gpufd._readers.formats.text import TextFile
from gpufd._results.parts import Parts
from tests.helpers import assert_close, cli, contents, walks, write_edf, write_lines

PIECES = [walks(2, n, seed=seed) for seed, n in enumerate((640, 320, 320, 12, 640))]


@pytest.fixture
def paused(tmp_path):
    """The pieces start 20 s apart."""
    rows = (
        (20 * number + i / 64, *sample)
        for number, piece in enumerate(PIECES)
        for i, sample in enumerate(piece.T)
    )
    return write_lines(tmp_path / "a.tsv", ("time", "C3", "C4"), *rows)


def run(path, *options):
    done = cli("run", path, "-o", path.with_name("r.h5"), "--rate=64", *options)
    assert done.exit_code == 0, done.stderr
    return contents(path.with_name("r.h5")), done.stderr


def test_all_is_a_window_for_each_stretch(paused, backend_name):
    found, said = run(paused, "-ehiguchi", "--window=all", f"--backend={backend_name}")
    expected = [gpufd.higuchi(piece) for piece in PIECES if piece.shape[1] > 20]
    assert_close(found["a/higuchi/value"].T, expected, 1e-6)
    assert found["a/higuchi/start_s"].tolist() == [0, 20, 40, 80]
    assert found["a/higuchi/end_s"].tolist() == [10, 25, 45, 90]
    assert "1 of its 5 stretches between pauses (0.1875 s) are too short" in said
    image = plots.channel_map(paused.with_name("r.h5")).axes[0].images[0].get_array()
    assert image[0].count() / image.shape[1] == pytest.approx(30 / 90, abs=0.01)


def test_a_wide_table_never_pairs_the_values_of_different_stretches(paused):
    run(paused, "-ekatz,higuchi", "--window=all")  # of which only katz takes the shortest
    with pytest.warns(RuntimeWarning, match="the windows of higuchi are not those of katz"):
        table = gpufd.read_table(paused.with_name("r.h5"), wide=True)
    assert_close(table.katz_C3, [gpufd.katz(piece[0]) for piece in PIECES], 1e-6)


def test_stretches_that_share_a_chunk_keep_their_own_windows(paused):
    found, _ = run(paused, "-ekatz", "--window=2", "--step=1.5")
    expected = [gpufd.katz(each, window=128, step=96) for each in PIECES if each.shape[1] > 20]
    assert_close(found["a/katz/value"], np.hstack(expected), 1e-6)
    assert found["a/katz/start_s"][5:12].tolist() == [7.5, 20, 21.5, 23, 40, 41.5, 43]


def test_a_rerun_replaces_only_values_that_have_been_corrected_since(paused):
    right, _ = run(paused, "-ekatz,lempel_ziv", "--window=4")
    with h5py.File(paused.with_name("r.h5"), "r+") as file:
        del file["recordings/a/lempel_ziv"].attrs["revision"]
        for label in ("katz", "lempel_ziv"):
            file[f"recordings/a/{label}/value"][:] = 7
    found, said = run(paused, "-ekatz,lempel_ziv", "--window=4")
    assert "gpufd has corrected its lempel_ziv" in said
    assert_close(found["a/lempel_ziv/value"], right["a/lempel_ziv/value"], 0)
    assert (found["a/katz/value"] == 7).all()
    assert "corrected" not in run(paused, "-ekatz,lempel_ziv", "--window=4")[1]


def test_windows_with_no_scaling_region_are_told(tmp_path, backend_name):
    x = np.array([walks(1024), 500 * np.sin(np.arange(1024) / 3)]).round()
    path = write_edf(tmp_path / "a.edf", x)
    found, said = run(path, "-erse:region=auto", "--window=8", "--step=8")
    assert found["a/rse/has_region"].tolist() == [[1, 1], [0, 0]]
    assert "rse found no scaling region in 2 of 4 windows (50%)" in said
    with pytest.warns(RuntimeWarning, match="no scaling region in 1 of 2 windows"):
        values = gpufd.rse(x, region="auto", backend=backend_name)
    assert values[1] == gpufd.rse(x, backend=backend_name)[1]
    for region, expected in (("auto", [True, False]), (None, [False] * 2), ((20, 200), [True] * 2)):
        assert (
            gpufd.fit("rse", x, region=region, backend=backend_name).has_region.tolist() == expected
        )
    assert not gpufd.fit("rse", x[1], region="batch").has_region
    legend = plots.log_log(x, "rse", region="auto").axes[0].get_legend()
    assert ["no scaling region" in text.get_text() for text in legend.get_texts()] == [False, True]


@pytest.mark.parametrize("changes", [False, True])
def test_a_lone_table_is_parsed_once_unless_it_changes(tmp_path, monkeypatch, changes):
    before, after = walks(1, 600)[0], walks(1, 700, seed=1)[0]
    np.savetxt(path := tmp_path / "a.txt", before)
    parsed, parse, begin = [], TextFile.__init__, Parts.begin

    def begin_and_change(*arguments, **keywords):
        begin(*arguments, **keywords)
        if changes:
            np.savetxt(path, after)

    monkeypatch.setattr(TextFile, "__init__", lambda *own: parsed.append(own[1]) or parse(*own))
    monkeypatch.setattr(Parts, "begin", begin_and_change)
    gpufd.run(path, tmp_path / "r.h5", estimators="katz", window="all", rate=100)
    assert len(parsed) == 1 + changes
    value = contents(tmp_path / "r.h5")["a/katz/value"].item()
    assert value == pytest.approx(gpufd.katz(after if changes else before))
