"""Benchmarks. Run `python -m bench --help`; docs/benchmarks.md gives the method."""
