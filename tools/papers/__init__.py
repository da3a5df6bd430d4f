"""Experiments of the papers that rtesi builds on, reproduced."""
