"""Where the seizures are, whose they are, and the state of each window."""
