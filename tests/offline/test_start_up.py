"""What keeps `rtesi analyze` quick on a short clip."""

import io
import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

from rtesi.drawing.png import encode_png
from tests.recordings import quiet_uv, write_edf

ANALYZE = """
import sys
from rtesi.cli import rtesi
rtesi(["analyze", sys.argv[1], "--out", sys.argv[2]], standalone_mode=False)
print([name for name in ("mne", "matplotlib", "PIL", "scipy.signal", "scipy.stats", "lapy") if name in sys.modules])
import numpy.testing
numpy.testing.assert_equal(1, 1)
"""


def test_with_a_warm_cache_an_edf_file_needs_no_slow_import(tmp_path):
    path = write_edf(tmp_path / "clip.edf", quiet_uv(6))
    for out in ("warming", "warm"):
        printed = subprocess.check_output([sys.executable, "-c", ANALYZE, path, tmp_path / out])
    assert printed.splitlines()[-1] == b"[]"


@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from([3, 4]))
def test_pillow_reads_our_png(height, width, channels):
    pixels = np.random.default_rng(0).integers(0, 256, (height, width, 4), np.uint8)[:, :, :channels]
    np.testing.assert_array_equal(Image.open(io.BytesIO(encode_png(pixels))), pixels)
