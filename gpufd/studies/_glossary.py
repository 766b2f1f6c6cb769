"""The meanings of the terms in the studies' tables, each shown under the first table to use it."""

from collections.abc import Iterable
from itertools import chain

from gpufd._plotting.pages import Row

BEYOND_THE_RANGE = (
    "A true fractal curve has a D from 1 to 2. An estimate below 1 means that the signal is smooth "
    "at short scales, as filtered EEG is. One above 2 means noise at the finest scale, or a form "
    "that depends on the amplitude."
)

MEANINGS = {
    "higuchi": "Higuchi's fractal dimension",
    "rse_f1": "roughness scaling extraction (RSE), with a line removed from each piece",
    "rse_f2": "RSE with a parabola removed from each piece",
    "rse_f1sc": "rse_f1, fitted only on the straight part of its curve (the scaling region), "
    "in those windows that have one",
    "rse_f2sc": "the same for rse_f2",
    "share_with_region": "the share of windows in which a scaling region was found",
    "raw": "the signal as recorded",
    "denoised": "after the band-pass and wavelet thresholding",
    "levelled": "denoised, after the seizure was scaled to the background's amplitude",
    "louder": "denoised, after the seizure was replaced by background of the same amplitude",
    "normal": "the mean D outside the seizure",
    "change": "the mean D in the seizure minus that outside it",
    "change_from": "with “change to”, the limits of the mean change's 95% interval across patients",
    "share_rising": "the share of seizures in which D is higher than outside",
    "shapiro_p": "small if the changes are not normally distributed (Shapiro–Wilk, statistic w)",
    "w": (
        "with p, the paper's rank-sum test, which treats the two sets of changes as independent "
        "samples"
    ),
    "paired_p": "the signed-rank test of each seizure against itself",
    "paired_p_by_patient": "the same on each patient's mean, which is the one to quote",
    "ica": "the roughest independent component",
    "average_then_ica": "the same after a 7-sample moving average",
    "ecg": "the ECG channel",
    "trough_s": "the time of the lowest D, in seconds from the onset",
    "share_by_chance": "how often a trough at a random time would count as at the onset",
    "share_by_a_step": "how often it would if D were evenly low throughout the seizure",
    "chance_by_a_step": "the chance of a trough at the onset if D is evenly low in the seizure",
    "neighbour": "whether the span was cut short, half-way to another seizure",
    "eigen": "the Hurst exponents of the channels taken together",
    "univariate": "each channel's own Hurst exponent",
    "cross": "an exponent for each pair of channels",
    "significant": "components that differ by the paper's test, which counts windows as "
    "independent and so finds differences that are not there",
    "significant_by_recording": "components that differ both when whole recordings are shuffled "
    "and when the labels are shifted round the patient's timeline, with a 5% risk of any false one",
    "daily_rhythm_removed": "whether that test first took out what the time of day explains, which "
    "needs start times and signal from 16 different hours",
    "least_p": "the smallest p that so few recordings could give",
    "score": "the paper's equation 6: higher when the p-values are smaller",
    "auc_random": (
        "the area under the ROC curve (0.5 is chance) with the paper's alarm and random split, "
        "which is optimistic"
    ),
    "auc_recording": "the same with no recording in both the training and the test set",
    "auc_distance_recording": "the same with an alarm that has no ceiling: the largest z-score. "
    "In brackets is each AUC's 95% interval across recordings",
    "effect": "its standardised size, with a 95% interval that is not corrected",
    "d_z": (
        "the mean of the participants' changes divided by the SD of those changes. It is not "
        "Cohen's d, which takes the SD between participants"
    ),
    "Cohen's d": (
        "the difference of the means divided by the square root of the two groups' mean variance"
    ),
    "adjusted Cohen's d": "Cohen's d after adjusting for the covariates",
    "partial r": "the correlation after adjusting for the covariates",
    "partial eta squared": "the share of the variance that the levels explain, beside that of "
    "the participants or the covariates",
    "p_corrected": "the p-value corrected for all measures and channels by min-P permutation "
    "(family-wise error): quote this one",
    "difference": "the second level minus the first, or in a correlation the slope, in the "
    "measure's own unit",
    "ratio": "the same for a power, as a factor",
    "auc_baseline": "the chance that a window of seizure scores above another window (0.5 is "
    "chance), from line length and band powers",
    "auc_with_features": "the same with the features too",
    "found": (
        "the seizures that a detection overlaps, with a tolerance of 30 s before and 60 s after"
    ),
    "share_flagged": "the share of the time that lies in a detection",
    "scales": "how many coarse-graining scales serve as features",
    "svm": "the kernel of the support vector machine",
    "by_patient": "the accuracy when no participant is in both the training and the test set",
}


def explain(rows: Iterable[Row], explained: set[str]) -> str:
    """Return the meanings of a table's terms that are not in `explained`, and add them to it.

    A term may be the name of a column, or a value.
    """
    sentences = []
    for row in rows:
        for term in chain.from_iterable(row.items()):
            if isinstance(term, str) and term in MEANINGS and term not in explained:
                explained.add(term)
                sentences.append(f"“{term.replace('_', ' ')}”: {MEANINGS[term]}.")
    return " ".join(sentences)
