"""Recordings and results files as one data set, which is what a study reads.

joining.py makes one of several results files, measures.py picks among their estimators, corpus.py
has the run's planner label every recording, and values.py gets the values: through lookup.py
if they are stored, and else through features_folder.py. lookalikes.py finds copies, and
confounds.py finds levels that were not recorded alike, from the samples that spectra.py reads.
"""
