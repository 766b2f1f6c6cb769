"""Checks, parsing, text, errors, safe writing and the console. Every other folder may use these."""
