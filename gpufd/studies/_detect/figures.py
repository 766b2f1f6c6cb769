"""The detect study's figure."""

from typing import TYPE_CHECKING

from gpufd._plotting import drawing
from gpufd.studies._detect.statistics import PatientAuc

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_aucs(aucs: list[PatientAuc]) -> "Figure":
    """Draw each patient's AUC with the features against that of the baseline."""
    figure, axes = drawing.new_figure(5, 5)
    baseline = [auc.auc_baseline for auc in aucs]
    with_features = [auc.auc_with_features for auc in aucs]
    limits = min(0.5, *baseline, *with_features) - 0.02, 1.02
    axes.plot(limits, limits, ":", color=drawing.GREY)
    axes.plot(baseline, with_features, "o", color=drawing.BLUE, alpha=0.7)
    axes.set(xlabel="AUC of line length and band powers", ylabel="AUC with the features too")
    axes.set(xlim=limits, ylim=limits, aspect=1)
    return figure
