"""Run each tool from the project's root, as python -m tools.GROUP.NAME. Each answers --help."""
