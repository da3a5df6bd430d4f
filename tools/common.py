"""What the benchmarks share."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

DATA = Path(os.environ.get("RTESI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
MAIN_LOBES = ("frontal", "temporal", "parietal", "occipital")


def print_table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, ready for the docs."""
    print(f"\n| {' | '.join(heads)} |\n|{'---|' * len(heads)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
