"""Steps that turn rows of samples into rows of samples, on the backend's device."""
