"""Where channels are drawn on the head."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpufd
from gpufd import plots
from gpufd._plotting import scalp
from gpufd._readers.channels.electrodes import MONTAGES
from tests.helpers import cli, walks, write_edf

CHB_MIT = [*MONTAGES["double_banana"], "P7-T7", "T7-FT9", "FT9-FT10", "FT10-T8", "T8-P8#2"]
SLEEP = ["F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1", "Cz-Oz", "Fz-Cz"]


def test_a_bipolar_channel_lies_between_its_electrodes():
    pairs = scalp.locate_channels(["FP1-F7", "F7-T3", "C3-P3", "T8-P8#2", "X1-X2"]).positions
    ends = scalp.locate_channels(["EEG Fp1-Ref", "F7-Ref", "Cz-Ref"]).positions
    assert list(pairs) == ["FP1-F7", "F7-T3", "C3-P3", "T8-P8#2"]
    assert np.linalg.norm(pairs["FP1-F7"] - (ends["EEG Fp1-Ref"] + ends["F7-Ref"]) / 2) < 0.01
    assert pairs["FP1-F7"][0] < 0 < pairs["T8-P8#2"][0]
    contacts = [f"{stem}{i}" for stem in ("C", "LA") for i in range(1, 6)]
    assert not scalp.locate_channels(contacts).positions


@pytest.mark.parametrize("names", [SLEEP, ["F3-Cz", "F4-Cz", "O1-Cz", "O2-Cz"], ["A2-F3", "F4-A1"]])
def test_a_referential_channel_sits_at_its_electrode(names):
    positions = scalp.locate_channels(names).positions
    plain = scalp.locate_channels(["F3", "F4"]).positions
    np.testing.assert_allclose([positions[name] for name in names[:2]], list(plain.values()))


def test_a_map_has_one_kind_and_lists_the_rest():
    assert scalp.locate_channels(SLEEP).left_out == {
        "electrodes far apart": ["Cz-Oz"],
        "bipolar, in a referential map": ["Fz-Cz"],
    }
    mixed = scalp.locate_channels(["F3", "F4", "Cz", "F3-C3"], n_participants=[1, 1, 1, 9])
    assert list(mixed.positions) == ["F3-C3"]


def test_colour_stays_in_the_head():
    axes = Figure().subplots()
    shown = scalp.ChannelValues(CHB_MIT, np.arange(23.0), [1] * 23, [False] * 23)
    notes = scalp.draw_scalp(axes, shown, "", (0, 23), "viridis")
    assert notes == ["not on the map (electrodes far apart): FT9-FT10"]
    assert np.hypot(*axes.collections[0].get_offsets().T).max() < scalp.HEAD_RADIUS
    (image,) = axes.images
    left, right, bottom, top = image.get_extent()
    coloured = (
        np.isfinite(image.get_array().filled(np.nan)).mean() * (right - left) * (top - bottom)
    )
    assert 0.5 < coloured / (np.pi * scalp.HEAD_RADIUS**2) < 1.02


def test_a_map_or_else_bars_with_a_unit(tmp_path, monkeypatch):
    results = tmp_path / "r.h5"
    gpufd.run(
        write_edf(tmp_path / "a.edf", walks(8, 1024), SLEEP, 128), results, estimators="band_power"
    )
    assert cli("plot", "scalp", results, "-o", tmp_path / "a.png").exit_code == 0
    head, colour_bar = plots.scalp_map(results, vmin=1, vmax=2).axes
    assert (head.images[0].get_clim(), colour_bar.get_ylabel()) == (
        (1, 2),
        "band_power_delta (µV²)",
    )
    monkeypatch.setattr(scalp, "find_spec", lambda _: None)
    assert len(plots.scalp_map(results).axes[0].patches) == 8
