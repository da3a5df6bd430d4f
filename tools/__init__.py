"""Benchmarks, evaluations and builders. Run each from the project's root: python -m tools.NAME."""
