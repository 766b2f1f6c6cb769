"""Takes windows through an estimator's plan, a batch at a time, on any backend."""
