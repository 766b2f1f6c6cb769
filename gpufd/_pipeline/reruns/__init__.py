"""Bringing a results file up to date. A first run is a rerun on nothing.

Without --overwrite, a recording's values give way only to newer ones of its own, and no label
becomes less informed. stored.py reads what there is, identity.py finds which recordings are the
same, plan.py decides every change without touching a file, and apply.py makes them.
"""
