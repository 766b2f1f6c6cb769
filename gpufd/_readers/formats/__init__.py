"""One reader for each file format, and detection.py to choose among them."""
