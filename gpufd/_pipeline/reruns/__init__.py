"""Bringing a results file up to date. A first run is a rerun on nothing.

Without --overwrite, a recording's values give way only to newer ones of its own, and no label
becomes less informed. stored.py reads what there is, survey.py opens the recordings and has
identity.py find which are the same, plan.py decides every change without touching a file, with
labels.py for the labels, and apply.py makes them.
"""
