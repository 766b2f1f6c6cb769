"""Bringing a results file up to date. A first run is a rerun on nothing.

Without --overwrite, a rerun never deletes stored values or labels. It replaces a recording's values
only when that recording has changed.

The steps, in order:

1. stored.py reads what the results hold.
2. survey.py opens the recordings, and identity.py finds which of them are stored already.
3. plan.py decides every change without touching a file, with labels.py for the labels.
4. apply.py computes what is missing, and replaces the results file.
"""
