"""Penalties: each public class, beside the term that it puts on the variables."""
