"""What users hand to the functions: arrays, and objects of pandas, xarray and MNE."""
