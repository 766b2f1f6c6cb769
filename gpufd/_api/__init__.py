"""The estimators on arrays: the functions, Stream and FractalFeatures."""
