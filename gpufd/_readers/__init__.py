"""Reading files into samples and labels.

Each of these imports only from those before it: recording.py, channels/, formats/, sidecars/,
labels/, finding/.
"""
