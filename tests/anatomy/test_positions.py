import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import rtesi
from rtesi import InputError
from rtesi.anatomy.coregistration import fit_to_scalp
from rtesi.anatomy.frames import axes_of, fit_sphere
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
        (table().replace("C3,", "X,").replace("C4,", "C3,").replace("X,", "C4,"), "wrong side"),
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


CAPS = [
    "biosemi64",
    "biosemi128",
    "easycap-M10",
    "GSN-HydroCel-129",
    "GSN-HydroCel-256",
    "positions/captrak_coords.bvct",
    "positions/sub-01_electrodes.tsv",
    "reported/controls/nose_on_y.tsv",
    "sep256/electrodes.tsv",
]
SYSTEMS = {"CTF": "ALS", "EEGLAB": "ALS", "CapTrak": "RAS", "MNI152Lin": "RAS", "Other": "LAS"}


@pytest.fixture(scope="module")
def caps(data):
    """Each with x to the right and y to the nose."""
    return {name: read_positions(str(data / name) if "/" in name else name) for name in CAPS}


def write_cap(folder, names, points, sidecar=None):
    rows = "".join(f"{name}\t{x:.6g}\t{y:.6g}\t{z:.6g}\n" for name, (x, y, z) in zip(names, points, strict=True))
    (folder / "cap_electrodes.tsv").write_text("name\tx\ty\tz\n" + rows)
    (folder / "cap_coordsystem.json").write_text(json.dumps(sidecar or {}))
    return str(folder / "cap_electrodes.tsv")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=100)
@given(
    st.sampled_from(CAPS),
    st.sampled_from(["any", "quarter", "nod", *SYSTEMS]),
    st.sampled_from([1, 0.1, 0.001]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 1 << 30),
)
def test_however_a_cap_is_turned_the_side_is_right_or_it_is_refused(
    caps, tmp_path, name, turn, scale, named, marked, seed
):
    cap, rng = caps[name], np.random.default_rng(seed)
    if turn in SYSTEMS:
        axes = axes_of(SYSTEMS[turn])
        sidecar = {"EEGCoordinateSystem": turn, "EEGCoordinateSystemDescription": SYSTEMS[turn] * (turn == "Other")}
    else:
        angles = [rng.uniform(-60, 60) * (turn == "nod"), 90 * rng.integers(4)]
        rotation = Rotation.random(None, rng) if turn == "any" else Rotation.from_euler("xz", angles, degrees=True)
        axes, sidecar = rotation.as_matrix().T, {}
    scale, shift = scale * rng.uniform(0.9, 1.1), rng.normal(0, 20, 3)
    if marked := marked and cap.fiducials_mm is not None:
        marks = ((cap.fiducials_mm @ axes + shift) * scale).tolist()
        sidecar["AnatomicalLandmarkCoordinates"] = dict(zip(("LPA", "NAS", "RPA"), marks, strict=True))
    order = rng.permutation(len(cap.names))
    names = [cap.names[row] if named else f"X{number}" for number, row in enumerate(order)]
    path, head = write_cap(tmp_path, names, (cap.points_mm[order] @ axes + shift) * scale, sidecar), template()
    try:
        fitted = fit_to_scalp(read_positions(path), NoScalp, head.fiducials_mm, head.electrodes_mm, same_head=False)
    except InputError as error:
        has_telling_names = named and name[:3] in ("bio", "GSN", "rep")
        assert "in doubt" in str(error) and not (turn in SYSTEMS or marked or has_telling_names)
        return
    true = cap.points_mm[order] - fit_sphere(cap.points_mm)[0]
    lateral = np.abs(true[:, 0]) > 40
    assert np.array_equal(np.sign(fitted[lateral, 0]), np.sign(true[lateral, 0]))
    assert np.corrcoef(fitted[:, 1], true[:, 1])[0, 1] > 0.5


class NoScalp:
    """Leaves points where they are. Settling onto the scalp only shifts and stretches them, and takes the time."""

    project = staticmethod(np.copy)


@pytest.mark.parametrize("nose", ["RAS", "ALS"])
@pytest.mark.parametrize("name", ["biosemi128", "sep256/electrodes.tsv", "positions/sub-01_electrodes.tsv"])
def test_a_nameless_cap_is_settled_by_its_shape_and_says_so(caps, tmp_path, name, nose):
    points = caps[name].points_mm @ axes_of(nose)
    found = read_positions(write_cap(tmp_path, [f"X{row}" for row in range(len(points))], points))
    assert np.array_equal(found.axes, axes_of(nose)) and "From the cap's shape" in found.warnings[0]


def test_a_sidecar_that_is_wrong_loses_to_names_and_is_refused_without_them(caps, tmp_path):
    cap, wrong = caps["reported/controls/nose_on_y.tsv"], {"EEGCoordinateSystem": "CTF"}
    found = read_positions(write_cap(tmp_path, cap.names, cap.points_mm, wrong))
    assert found.axes[1, 1] > 0.9 and "against the declared frame" in found.warnings[0]
    with pytest.raises(InputError, match="faces sideways"):
        read_positions(write_cap(tmp_path, range(len(cap.names)), cap.points_mm, wrong))


def test_eeglabs_ced(tmp_path):
    points = template().positions_mm(NAMES) @ axes_of("ALS")
    rows = [f"{n}\tX{n}\t0\t0.5\t{x}\t{y}\t{z}\t0\t0\t85\tEEG\n" for n, (x, y, z) in enumerate(points, 1)]
    heads = "Number\tlabels\ttheta\tradius\tX\tY\tZ\tsph_theta\tsph_phi\tsph_radius\ttype\n"
    (tmp_path / "cap.ced").write_text(heads + "".join(rows) + "20\tECG\t\t\t\t\t\t\t\t\tECG\n")
    model = rtesi.prepare(montage=tmp_path / "cap.ced")
    assert np.linalg.norm(model.electrodes_mm - template().positions_mm(NAMES), axis=1).max() < 20
