"""The rows of a linear problem. Every vector with an entry for each row lives and stays here."""
