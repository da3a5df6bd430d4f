"""What keeps `rtesi analyze` quick on a short clip."""

import io
import subprocess
import sys

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import linalg, sparse, spatial

from rtesi.core import geometry
from rtesi.drawing.png import encode_png
from tests.recordings import quiet_uv, write_edf

ANALYZE = """
import sys
from rtesi.cli import rtesi
rtesi(["analyze", sys.argv[1], "--out", sys.argv[2]], standalone_mode=False)
slow = "mne matplotlib PIL lapy scipy.signal scipy.stats scipy.spatial scipy.linalg"
print([name for name in slow.split() if name in sys.modules])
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


@given(st.integers(0, 1000), st.integers(1, 30), st.integers(1, 30))
def test_our_geometry_is_scipys(seed, rows, columns):
    random = np.random.default_rng(seed)
    first, second, turns = (random.normal(size=(count, 3)) for count in (rows, columns, rows))
    np.testing.assert_allclose(geometry.distances(first, second), spatial.distance.cdist(first, second))
    count = min(5, columns)
    wanted = spatial.KDTree(second).query(first, k=range(1, count + 1))[1]
    np.testing.assert_array_equal(geometry.nearest(first, second, count), wanted)
    turns[0] = 0
    np.testing.assert_allclose(
        geometry.rotated(first, turns), spatial.transform.Rotation.from_rotvec(turns).apply(first)
    )
    ours, theirs = geometry.null_space(first @ second.T), linalg.null_space(first @ second.T)
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-9)
    links = random.random((rows, rows)) < 1 / rows
    np.testing.assert_array_equal(geometry.components(links | links.T), sparse.csgraph.connected_components(links)[1])
