"""The further suite: constraints, more families, and their paths."""
