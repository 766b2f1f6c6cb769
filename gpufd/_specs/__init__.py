"""Text such as "higuchi:kmax=42" as a checked object, and the names of its series."""
