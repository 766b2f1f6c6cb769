"""The main job: from recordings to a results file."""
