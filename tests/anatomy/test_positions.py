from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rtesi
from rtesi import InputError
from rtesi.anatomy.positions import read_positions
from rtesi.anatomy.template import template
from tests.recordings import NAMES


def table(scale=1.0, mirror=1):
    points = template().positions_mm(NAMES) * [mirror, 1, 1] * scale
    return "name,x,y,z\n" + "".join(
        f"{name},{x:.6f},{y:.6f},{z:.6f}\n" for name, (x, y, z) in zip(NAMES, points, strict=True)
    )


@pytest.mark.parametrize(
    "name",
    ["GSN-HydroCel-129.sfp", "captrak_coords.bvct", "standard_1020.elc", "sub-01_electrodes.tsv", "test_chans.locs"],
)
def test_every_format_lands_on_the_scalp_where_its_names_belong(data, name):
    model, standard = rtesi.prepare(montage=data / "positions" / name), template().electrodes_mm
    assert len(model.electrodes) >= 30
    errors_mm = [
        np.linalg.norm(point - standard[e])
        for e, point in zip(model.electrodes, model.electrodes_mm, strict=True)
        if e in standard
    ]
    assert np.median(errors_mm or [0]) < 20
    assert model.electrodes_mm[:, 2].max() > 90


@pytest.mark.parametrize("scale", [1, 0.1, 0.001])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_spreadsheets_table_in_any_usual_unit(tmp_path, scale, encoding):
    text = "Cap of bed 4;;;\n" + table(scale).replace(",", ";").replace(".", ",")
    (tmp_path / "cap.csv").write_text(text, encoding, newline="\r\n")
    np.testing.assert_allclose(
        read_positions(str(tmp_path / "cap.csv")).points_mm, template().positions_mm(NAMES), atol=0.01
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (table(1 / 25.4), "wrong unit"),
        (table(mirror=-1), "mirrored"),
        (table().replace("Fp1,", "Fp1,about "), "line 2"),
        (table() + "Oz,0,-300,0\n", "far from the scalp"),
    ],
)
def test_positions_that_cannot_be_right_are_refused(tmp_path, text, words):
    (tmp_path / "cap.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        rtesi.prepare(montage=tmp_path / "cap.csv")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, 700), st.binary(max_size=30), st.sampled_from([".csv", ".sfp", ".elc", ".locs", ".bvct"]))
def test_a_mangled_file_is_read_or_cleanly_refused(tmp_path, at, junk, suffix):
    (path := tmp_path / f"cap{suffix}").write_bytes(table().encode()[:at] + junk + table().encode()[at + 5 :])
    with suppress(InputError):
        assert np.isfinite(read_positions(str(path)).points_mm).all()
