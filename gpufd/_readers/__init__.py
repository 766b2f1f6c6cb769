"""Recordings in files, their channels and their seizures."""
