"""Finding the recordings among files and folders, and taking a first look at each."""
