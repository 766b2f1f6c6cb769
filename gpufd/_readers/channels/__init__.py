"""Which signals are EEG, between which electrodes they lie, and choosing among them."""
