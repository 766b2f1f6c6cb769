"""Whole-number arithmetic that Python has no name for."""


def ceil_div(dividend: int, divisor: int) -> int:
    """Divide, and round up."""
    return (dividend + divisor - 1) // divisor


def round_up(number: int, multiple: int) -> int:
    """Return the least multiple that is not below the number."""
    return ceil_div(number, multiple) * multiple
