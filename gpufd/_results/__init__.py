"""The results file, and the parts that it is assembled from. docs/results.md gives the format."""

FORMAT_VERSION = 1


def series_names(label: str, tau: int | list[int]) -> list[str]:
    """What tables and pictures call an estimator's values: one name for each tau of a profile."""
    return [f"{label}_tau{each}" for each in tau] if isinstance(tau, list) else [label]
