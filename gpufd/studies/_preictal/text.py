"""The preictal study's conclusion, in words."""

from collections import defaultdict
from itertools import product

import numpy as np
from scipy import stats

from gpufd._readers.labels.timeline import StateLimits
from gpufd.studies._preictal.analysis import (
    SPLITS,
    PatientAnalysis,
    average_areas,
    stands_out_in_its_recordings,
)
from gpufd.studies._preictal.statistics import ALPHA
from gpufd.studies._report import Comparison

TITLE = "Preictal against interictal EEG (Lucas et al. 2023)"
ALARM_NAMES = {"auc": "the paper's alarm", "auc_distance": "distance"}


def describe_protocol(window_s: float, limits: StateLimits, by_file: bool) -> str:
    """Say what was done."""
    if by_file:
        rule = "in the same file; interictal is any file with no seizure."
    else:
        rule = (
            f"at least {limits.postictal:g} s after the last seizure; interictal is "
            f"{limits.interictal:g} s or more from every seizure. Those limits are our choice."
        )
    return (
        f"The paper's protocol: wavelet Hurst exponents (db2, octaves 1 to 4) of {window_s} s "
        f"windows. Preictal is within {limits.preictal:g} s of an onset and {rule}"
    )


def _describe_changes_of_recordings(analyses: list[PatientAnalysis]) -> str:
    """Say in how many patients a change may be one of whole recordings, or return ""."""
    persons = set()
    for analysis in analyses:
        result = analysis["eigen"]
        if result.robust_p.min() <= ALPHA:
            values = result.patient.values["eigen"][:, result.robust_p.argmin()]
            if not stands_out_in_its_recordings(result.patient, values):
                persons.add(result.patient.person)
    if not persons:
        return ""
    return (
        f"In {len(persons)}, the preictal windows do not stand out from the rest of their own "
        "recordings, so the change may be whatever else sets those recordings apart. "
    )


def state_verdict(analyses: list[PatientAnalysis]) -> str:
    """Say whether the exponents change before seizures.

    It rests on the paper's own method, eigen, and allows for the number of patients. A person with
    several timelines counts once, by Bonferroni's rule.
    """
    eigen = [analysis["eigen"] for analysis in analyses]
    p_by_person = defaultdict(list)
    for result in eigen:
        if result.smallest_possible_p <= ALPHA:
            p_by_person[result.patient.person].append(result.robust_p.min())
    n_testable = len(p_by_person)
    n_changed = sum(min(p_values) * len(p_values) <= ALPHA for p_values in p_by_person.values())
    n_by_paper = sum(result.n_significant > 0 for result in eigen)
    by_paper = (
        f"The paper's test, which treats windows as independent, finds {n_by_paper} of "
        f"{len(eigen)}."
    )
    if not n_testable:
        return f"No patient has enough recordings to show a change before seizures. {by_paper}"
    # This is the chance that at least so many patients would show a change if none had one.
    is_beyond_chance = stats.binom.sf(n_changed - 1, n_testable, ALPHA) <= 0.05 + 1e-9
    caveat = _describe_changes_of_recordings(analyses) if is_beyond_chance else ""
    return (
        f"These data show {'a' if is_beyond_chance else 'no'} change before seizures beyond what "
        f"differs between recordings and times of day anyway: there is one in {n_changed} of "
        f"the {n_testable} patients who have enough recordings, where chance gives one in "
        f"twenty. {caveat}{by_paper}"
    )


def compare_with_paper(analyses: list[PatientAnalysis]) -> list[Comparison]:
    """Set our results beside the paper's."""

    def count_wins(rival: str, column: str, measure: str, paper: str) -> Comparison:
        """Count the patients in whom eigen beats a rival method, in a column of patients.csv."""
        eigen = np.array([analysis["eigen"].as_row()[column] for analysis in analyses])
        lead = eigen - np.array([analysis[rival].as_row()[column] for analysis in analyses])
        n_compared = np.isfinite(lead).sum()
        ours = f"for {(lead > 0).sum()} of {n_compared}, and tied for {(lead == 0).sum()}"
        return Comparison(f"eigen beats {rival} in {measure}", paper, ours)

    n_patients = len(analyses)
    rows = [
        Comparison(
            "patients with enough windows", "8 of CHB-MIT's", f"{n_patients} of those given"
        ),
        count_wins("univariate", "score", "score", paper="for all 8"),
        count_wins("univariate", "auc_random", "AUC", paper="for all 8"),
        count_wins("cross", "auc_random", "AUC", paper="as good or better for 6 of 8"),
        count_wins("cross", "auc_distance_recording", "AUC by distance", paper="not tried"),
        count_wins("univariate", "auc_recording", "AUC by recording", paper="not tried"),
    ]
    for alarm, split in product(ALARM_NAMES, SPLITS):
        means = average_areas(analyses, alarm, split)
        ours = ", ".join(f"{method} {mean:.2f}" for method, mean in means.items())
        finding = f"mean AUC by {ALARM_NAMES[alarm]}, {SPLITS[split]}"
        rows.append(Comparison(finding, "not stated", ours))
    return rows
