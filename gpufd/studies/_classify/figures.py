"""The classify study's figures."""

from typing import TYPE_CHECKING

import numpy as np

from gpufd._plotting import drawing
from gpufd.studies._classify.accuracy import ModelAccuracy
from gpufd.studies._classify.svm import SVMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_accuracies(by_model: list[ModelAccuracy]) -> "Figure":
    """Draw our accuracies and the paper's as two coloured tables."""
    figure, grid = drawing.new_figure(10, 6, 1, 2, sharey=True)
    left, right = grid[0]
    _draw_table(left, [accuracy.mean for accuracy in by_model], "ours, by the paper's protocol")
    _draw_table(right, [accuracy.published for accuracy in by_model], "the paper's")
    row_models = [accuracy.model for accuracy in by_model[:: len(SVMS)]]
    row_names = [f"{model.feature_set}, {model.n_features} scales" for model in row_models]
    drawing.label_ticks(left.yaxis, row_names)
    return figure


def _draw_table(axes: "Axes", accuracies: list[float], title: str) -> None:
    """Draw the accuracies of all models in per cent, with a column for each SVM."""
    table = 100 * np.reshape(accuracies, (-1, len(SVMS)))
    axes.imshow(table, vmin=30, vmax=100, cmap="YlGnBu", aspect="auto")
    for (row, column), value in np.ndenumerate(table):
        colour = "white" if value > 70 else "black"
        axes.text(column, row, f"{value:.1f}", ha="center", va="center", color=colour, size=9)
    axes.set_xticks(range(len(SVMS)), [svm.replace("_", "\n") for svm in SVMS], fontsize=8)
    axes.set_title(title)


def draw_profiles(profiles: dict[str, np.ndarray], classes: np.ndarray) -> "Figure":
    """Draw each class's quartiles of D against the scale, in a panel for each estimator."""
    figure, panels = drawing.new_panels(len(profiles), 3, 3.4, 2.6)
    for axes, (estimator, values) in zip(panels, profiles.items(), strict=True):
        taus = np.arange(1, values.shape[1] + 1)
        for name in np.unique(classes):
            low, middle, high = np.quantile(values[classes == name], [0.25, 0.5, 0.75], axis=0)
            # Without the space, a legend would skip a name that starts with an underscore.
            axes.plot(taus, middle, label=f" {drawing.escape_text(name)}")
            axes.fill_between(taus, low, high, alpha=0.2, linewidth=0)
        axes.set(title=estimator, xlabel="scale (samples averaged)", xticks=[1, 5, 10, 15, 20])
    figure.supylabel("D")
    drawing.add_legend_below(figure, panels[0])
    return figure
