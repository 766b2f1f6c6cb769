"""The classify study's conclusion, in words."""

from collections import Counter

import numpy as np

from gpufd._inference.intervals import MIN_PATIENTS
from gpufd.studies._classify import paper
from gpufd.studies._classify.accuracy import Accuracies
from gpufd.studies._report import Comparison

TITLE = "Classifying EEG by multiscale dimensions (Rahmawati et al. 2021)"


def _format_accuracy(share: float) -> str:
    return "not known" if np.isnan(share) else f"{share:.1%}"


def describe_protocol(
    class_sizes: Counter[str], n_samples: int, n_folds: int, repeats: int, is_shuffled: bool
) -> str:
    """Say what was done."""
    shuffled = ", with their labels shuffled" if is_shuffled else ""
    return (
        f"The paper's protocol: {class_sizes.total()} recordings in the classes "
        f"{', '.join(class_sizes)}{shuffled}, split at random into {n_folds} folds, {repeats} "
        f"times. Each is judged on {n_samples:,} samples, since the dimensions change with "
        "the length. The best of many hyperparameter settings is optimistic, so the nested "
        "accuracy chooses the setting within each fold. The paper's forms of sevcik and "
        "variance_fd depend on the amplitude, so they are compared with two plain measures "
        "of it: the SD and the mean step."
    )


def state_verdict(accuracies: Accuracies, rates: list[float]) -> str:
    """Say whether the nested accuracy is above chance, and what else could explain it."""
    if accuracies.nested_interval is None:
        return (
            f"A class has fewer than {MIN_PATIENTS} participants, so these data cannot show "
            "whether the classes differ or only the participants do."
        )
    low, high = accuracies.nested_interval
    shows = "show" if low > accuracies.chance else "do not show"
    where = " in new participants" if accuracies.n_patients else ""
    verdict = (
        f"These data {shows} that the dimensions tell the classes apart{where}: "
        f"{accuracies.nested:.1%} are right (from {low:.0%} to {high:.0%}), where chance gives "
        f"{accuracies.chance:.0%} and amplitude alone {_format_accuracy(accuracies.amplitude)}."
    )
    if accuracies.chance < low and accuracies.amplitude >= low:
        verdict += " Amplitude does as well, so the classes may differ in no more than their gain."
    if len(rates) > 1:
        listed = ", ".join(f"{rate:g}" for rate in rates)
        verdict += (
            f" But the recordings have rates of {listed} Hz, and D changes with the rate, so the "
            "classifier may be recognising those."
        )
    if not accuracies.n_patients:
        verdict += (
            " The files do not say which participant they are from (nor do those of the Bonn "
            "set), so the classifier may be recognising people: this is not what to expect in a "
            "new participant."
        )
    return verdict


def compare_with_paper(accuracies: Accuracies) -> list[Comparison]:
    """Set our accuracies beside the paper's."""
    papers_best = accuracies.by_model[paper.MODELS.index(paper.BEST_MODEL)]
    estimator, n_scales, svm = accuracies.best.model
    our_best = f"{accuracies.best.mean:.1%} ({estimator}, {svm}, {n_scales} scales)"
    nested = _format_accuracy(accuracies.nested)
    if accuracies.n_patients:
        nested += ", by participant"
    chance = f"{accuracies.chance:.1%}, always naming the largest class"
    rows = [
        Comparison(
            "the paper's best hyperparameter setting (variance_fd, quadratic, 10 scales)",
            "99.0%",
            _format_accuracy(papers_best.mean),
        ),
        Comparison("best of 90 hyperparameter settings", "99.0%", our_best),
        Comparison("choosing the setting within each fold", "not tried", nested),
        Comparison("amplitude alone", "not tried", _format_accuracy(accuracies.amplitude)),
        Comparison("chance", "one in three", chance),
    ]
    for estimator, table in paper.ACCURACIES.items():
        published = np.mean(table)
        means = [row.mean for row in accuracies.by_model if row.model.feature_set == estimator]
        percent = 100 * np.mean(means)
        ours = f"{percent:.1f}% ({percent - published:+.1f} points)"
        rows.append(Comparison(f"{estimator}, the mean of its settings", f"{published:.1f}%", ours))
    return rows
