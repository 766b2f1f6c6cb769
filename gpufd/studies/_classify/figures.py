"""The classify study's figures."""

from typing import Any

import numpy as np

from gpufd._plotting import drawing
from gpufd._plotting.pages import Row
from gpufd.studies._classify.svm import SVMS


def accuracy(rows: list[Row]) -> Any:
    figure, grid = drawing.new_figure(10, 6, 1, 2, sharey=True)
    for axes, key, title in zip(
        grid[0],
        ("accuracy", "paper"),
        ("ours, by the paper's protocol", "the paper's"),
        strict=True,
    ):
        table = 100 * np.reshape([row[key] for row in rows], (-1, len(SVMS)))
        axes.imshow(table, vmin=30, vmax=100, cmap="YlGnBu", aspect="auto")
        for (row, column), value in np.ndenumerate(table):
            colour = "white" if value > 70 else "black"
            axes.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour, size=9)
        axes.set_xticks(range(len(SVMS)), [svm.replace("_", "\n") for svm in SVMS], fontsize=8)
        axes.set_title(title)
    drawing.name_ticks(
        grid[0, 0].yaxis,
        ["{estimator}, {scales} scales".format(**row) for row in rows[:: len(SVMS)]],
    )
    return figure


def by_scale(profiles: dict[str, np.ndarray], labels: np.ndarray) -> Any:
    figure, panels = drawing.new_panels(len(profiles), 3, 3.4, 2.6)
    for axes, (estimator, x) in zip(panels, profiles.items(), strict=True):
        taus = np.arange(1, x.shape[1] + 1)
        for name in np.unique(labels):
            low, middle, high = np.quantile(x[labels == name], [0.25, 0.5, 0.75], axis=0)
            axes.plot(taus, middle, label=f" {drawing.escape_text(name)}")
            axes.fill_between(taus, low, high, alpha=0.2, linewidth=0)
        axes.set(title=estimator, xlabel="scale (samples averaged)", xticks=[1, 5, 10, 15, 20])
    figure.supylabel("D")
    drawing.legend_below(figure, panels[0])
    return figure
