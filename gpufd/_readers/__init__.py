"""From files to samples and labels. Each folder imports only from those before it here:

recording.py, channels/, formats/, sidecars/, labels/, finding/.
"""
