"""How the native backend is built. None of this is installed."""
