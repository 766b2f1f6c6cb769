"""Statistical tests and confidence intervals, with the patient as the unit of analysis."""
