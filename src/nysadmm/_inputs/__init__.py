"""Checking and converting what users pass, once, where it enters."""
