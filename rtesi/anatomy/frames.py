"""Which way a set of electrode positions faces. A wrong answer swaps left and right, so doubt is refused.

Axes are the rows of a rotation: the head's right, forward and up, in the frame of the positions. The evidence is
weighed in this order: 10-05 names, a known cap's socket numbers, fiducials, a declared frame, the cap's shape.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from rtesi.anatomy.template import template
from rtesi.core.arrays import Floats
from rtesi.core.errors import InputError
from rtesi.core.geometry import rotated
from rtesi.sensors.channels import spellings
from rtesi.sensors.labels import bare
from rtesi.sensors.numbering import biosemi_index, numbered_cap, socket_of

# As in the appendix on coordinate systems of the BIDS specification.
_SYSTEMS = {
    "ALS": r"CTF|EEGLAB|4D|BTi|KitYokogawa",
    "RAS": r"CapTrak|Neuromag|Elekta|MEGIN|ChietiItab|MNI|ICBM|IXI549|fsaverage|fsLR|Talairach|ACPC|ScanRAS|UNCInfant",
}
_LETTERS = {"R": (0, 1), "L": (0, -1), "A": (1, 1), "P": (1, -1), "S": (2, 1), "I": (2, -1)}
_NOSES = {"+y": "RAS", "+x": "ALS", "-y": "LPS", "-x": "PRS"}
_NAME_ERROR_DEG = 25.0  # The median miss; about one 10-20 spacing.
_SOCKET_ERROR_DEG = 15.0  # Less, since the same sockets may be wired to another layout.
_DISAGREE_DEG = 35.0  # Head frames differ by less than this, and a wrong one by 90° or more.
_SAME_DEG = 12.0
# Shape, as shares of the radius. On digitised heads and those in MNE's montages, length less width is 0.08 to 0.17,
# and the forehead's taper mostly 0.05 to 0.15. Most caps lean back by 5° or more, since they leave the face free.
_ELONGATED, _TAPERED, _LEANING_DEG = 0.05, 0.05, 3.0
_SAME_CAP_DEG = 1.5  # The mean miss of a maker's own table, which differs from MNE's only by rounding.
_LEAST_FOR_SHAPE = 16
REMEDY = "Add rows for NAS, LPA and RPA, or a first line such as '# axes: RAS' for x right, y to the nose and z up."


@dataclass(frozen=True, eq=False)
class Facing:
    """The axes, or None if nothing settles them."""

    axes: Floats | None
    notes: tuple[str, ...] = ()
    trusts_fiducials: bool = True


def fit_sphere(points: Floats) -> tuple[Floats, float]:
    design = np.column_stack([2 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, (points**2).sum(axis=1))[0][:3]
    return centre, float(np.median(np.linalg.norm(points - centre, axis=1)))


def axis_code(text: str) -> str:
    """Three letters such as `ALS`, if a text gives them or names a system, and gives no other."""
    spelt = {code for code in re.findall(r"\b[RLAPSI]{3}\b", text) if len({_LETTERS[c][0] for c in code}) == 3}
    codes = spelt or {code for code, names in _SYSTEMS.items() if re.search(rf"(?i)\b({names})", text)}
    return codes.pop() if len(codes) == 1 else ""


def axes_of(code: str) -> Floats:
    axes = np.zeros((3, 3))
    for column, letter in enumerate(code):
        axes[_LETTERS[letter][0], column] = _LETTERS[letter][1]
    return axes


def fiducial_axes(fiducials: Floats) -> Floats:
    left, nasion, right = fiducials
    up = np.cross(right - left, nasion - left)
    return _unit(np.array([right - left, np.cross(up, right - left), up]))


def angle_deg(first: Floats, second: Floats) -> float:
    """Of the turn from one set of axes to another."""
    return float(np.degrees(np.arccos(np.clip((np.trace(first @ second.T) - 1) / 2, -1, 1))))


def settle(names: Sequence[str], points: Floats, fiducials: Floats | None, declared: str, origin: str) -> Facing:
    centre, radius = fit_sphere(points)
    centred = (points - centre) / radius
    stated, claim = (axes_of(declared), f"the declared frame, {declared}") if declared else (None, "")
    if fiducials is not None:
        stated, claim = fiducial_axes(fiducials), "the fiducials"
    axes, evidence = _by_names(names, centred, origin), "10-05 names"
    if axes is None:
        axes, evidence = _by_sockets(names, centred, origin)
    if axes is not None:
        if stated is not None and angle_deg(axes, stated) < _DISAGREE_DEG:
            return Facing(stated)
        usual = min(map(axes_of, _NOSES.values()), key=lambda other: angle_deg(axes, other))
        note = f"In {origin}, the {evidence} put the nose along {_direction(axes[1])}"
        note += f", against {claim}, and were believed." if claim else "; no frame is declared."
        is_plain = not claim and angle_deg(axes, np.eye(3)) < _DISAGREE_DEG
        return Facing(usual if angle_deg(axes, usual) < _SAME_DEG else axes, () if is_plain else (note,), not claim)
    if stated is not None:
        if fault := _contradiction(centred @ stated.T):
            raise InputError(
                f"Left and right are in doubt in {origin}: going by {claim}, {fault}. Correct that, or give the "
                "electrodes their 10-05 names."
            )
        return Facing(stated)
    if nose := _by_shape(centred):
        note = (
            f"{origin} declares no frame. From the cap's shape, the nose was taken to be along {nose}, z up, and the "
            f"axes right-handed. If that is wrong, so are left and right. {REMEDY}"
        )
        return Facing(axes_of(_NOSES[nose]), (note,))
    return Facing(None)


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-12)


def _direction(vector: Floats) -> str:
    axis = int(np.abs(vector).argmax())
    return f"{'+' if vector[axis] > 0 else '-'}{'xyz'[axis]}"


def _turn_onto(own: Floats, wanted: Floats, origin: str, limit_deg: float) -> Floats | None:
    """The axes that take these directions to the wanted ones, if any do."""
    left, _, right = np.linalg.svd(own.T @ wanted)
    turned, mirrored = (left @ np.diag([1, 1, sign * np.linalg.det(left @ right)]) @ right for sign in (1, -1))
    turned_deg, mirrored_deg = (
        np.degrees(np.arccos(((own @ fit) * wanted).sum(axis=1).clip(-1, 1))) for fit in (turned, mirrored)
    )
    if np.median(mirrored_deg) < limit_deg and 2 * mirrored_deg.mean() < turned_deg.mean():
        raise InputError(f"The electrode positions in {origin} are mirrored. Make x point right, y forward and z up.")
    return turned.T if np.median(turned_deg) < limit_deg else None


def _by_names(names: Sequence[str], centred: Floats, origin: str) -> Floats | None:
    standard = template().electrodes_mm
    known = spellings(standard)
    rows = [row for row, name in enumerate(names) if bare(name) in known]
    if len(rows) < len(names) / 2:  # Among sockets, C3 is a socket.
        rows = [row for row in rows if biosemi_index(names[row]) is None]
    if len(rows) < 4:
        return None
    centre = fit_sphere(np.array(list(standard.values())))[0]
    places = np.array([standard[known[bare(names[row])]] for row in rows]) - centre
    own, wanted = _unit(centred[rows]), _unit(places @ fiducial_axes(template().fiducials_mm).T)
    if (axes := _turn_onto(own, wanted, origin, _NAME_ERROR_DEG)) is None:
        raise InputError(
            f"The electrodes in {origin} are not where their names belong, however the head is turned. Check that "
            "each row holds its own electrode's x, y and z."
        )
    # The product passes this only for an electrode that is well off the midline, and well across it.
    if crossed := [names[rows[at]] for at in np.flatnonzero((own @ axes[0]) * wanted[:, 0] < -0.15)]:
        raise InputError(f"In {origin}, {', '.join(crossed)} would be on the wrong side of the head. Check those rows.")
    return axes


@cache
def _ideal_cap(montage: str) -> dict[str, Floats]:
    import mne

    places = mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    points = np.array(list(places.values()))
    return dict(zip(places, _unit(points - fit_sphere(points)[0]), strict=True))


def _by_sockets(names: Sequence[str], centred: Floats, origin: str) -> tuple[Floats | None, str]:
    try:
        montage = numbered_cap(names, spellings(template().electrodes_mm))
    except InputError:
        montage = None
    if montage is None:
        return None, ""
    ideal = _ideal_cap(montage)
    if montage.startswith("biosemi"):
        by_index = dict(enumerate(ideal.values()))
        places = [by_index.get(-1 if (index := biosemi_index(name)) is None else index) for name in names]
    else:
        places = [ideal.get("{}{}".format(*socket)) if (socket := socket_of(name)) else None for name in names]
    rows = [row for row, place in enumerate(places) if place is not None]
    wanted = np.array([places[row] for row in rows])
    return _turn_onto(_unit(centred[rows]), wanted, origin, _SOCKET_ERROR_DEG), f"sockets of a {montage} cap"


@dataclass(frozen=True)
class _Shape:
    """Each is positive for a head that faces along +y."""

    height: float  # The cosine between z and the middle of the cap.
    roll: float  # How far that middle is off the midline, so about 0.
    lean_deg: float  # How far that middle lies behind the vertex.
    length: float  # Less the width.
    skew: float  # The same along the diagonals, so about 0.
    taper: float  # How much narrower the front is than the back.
    symmetry_deg: float  # How much better the cap mirrors from side to side than from front to back.


def _shape_of(centred: Floats) -> _Shape:
    directions = _unit(centred)
    middle = _unit(directions.mean(axis=0))
    lean_deg = np.degrees(np.arctan2(-middle[1], middle[2]))
    # Measured about the cap's own middle, the shape does not depend on how far the head nods in its frame.
    directions = rotated(directions, np.radians([-lean_deg, 0, 0]))
    x, y, z = directions.T
    terms = np.column_stack([y * y - x * x, 2 * x * y, -x * x * y, np.ones_like(x), x, y, z, z * z, y * z])
    length, skew, taper = np.linalg.lstsq(terms, np.linalg.norm(centred, axis=1))[0][:3]
    tree = scipy.spatial.KDTree(directions)
    sideways, lengthways = (tree.query(directions * flip)[0].mean() for flip in ([-1, 1, 1], [1, -1, 1]))
    return _Shape(middle[2], abs(middle[0]), lean_deg, length, abs(skew), taper, np.degrees(lengthways - sideways))


def _contradiction(upright: Floats) -> str:
    """What is plainly wrong with a cap that should face along +y."""
    shape = _shape_of(upright)
    if shape.height < 0.4:
        return "the cap is not on top of the head"
    if len(upright) < _LEAST_FOR_SHAPE:
        return ""
    if shape.length < -_ELONGATED or (abs(shape.length) < _ELONGATED / 5 and shape.symmetry_deg < -2):
        return "the head faces sideways"
    if shape.length > _ELONGATED and shape.taper < -_TAPERED and shape.lean_deg < -_LEANING_DEG:
        return "the head faces backward"
    return ""


def _by_shape(centred: Floats) -> str:
    """The nose's axis, if z is up and the points are a known cap, or if the head's taper and the cap's lean agree."""
    if len(centred) < _LEAST_FOR_SHAPE:
        return ""
    turned = {nose: centred @ axes_of(code).T for nose, code in _NOSES.items()}
    (best_deg, nose), (next_deg, _), *_ = sorted(zip(_misses_deg(list(turned.values())), turned, strict=True))
    if best_deg < _SAME_CAP_DEG:
        return nose if next_deg > 2 * best_deg + 0.1 else ""  # Some caps are the same from front to back.
    for nose, upright in turned.items():
        shape = _shape_of(upright)
        is_level = shape.height > 0.7 and shape.roll < 0.2
        is_lengthways = shape.length > max(_ELONGATED, 2 * shape.skew)
        if is_level and is_lengthways and shape.taper > _TAPERED and shape.lean_deg > _LEANING_DEG:
            return nose
    return ""


def _misses_deg(turns: list[Floats]) -> list[float]:
    """How far each turn of the points is from the nearest of MNE's EEG caps, whatever their names and order."""
    import mne

    montages = (
        name for name in mne.channels.get_builtin_montages() if re.match("biosemi|easycap|GSN|EGI|brainp", name)
    )
    caps = (np.array(list(_ideal_cap(montage).values())) for montage in montages)
    trees = [scipy.spatial.KDTree(cap) for cap in caps if 0.9 * len(cap) <= len(turns[0]) <= len(cap)]
    return [min((np.degrees(tree.query(_unit(points))[0].mean()) for tree in trees), default=180.0) for points in turns]
