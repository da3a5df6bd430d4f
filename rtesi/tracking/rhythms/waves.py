"""Travelling waves on the cortex (GBF, 4.6.2).

A wave longer than the brain is nearly uniform, and uniform current on a closed sheet makes almost no field. So the
phase of any linear estimate can run backward. The mean wave is therefore fitted through the lead field, and GEM adds
the local detail that it leaves unexplained.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rtesi.anatomy.head import even_directions
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes, Floats, Ints
from rtesi.inverse.operator import Operator
from rtesi.inverse.patches import background_covariance
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Wave
from rtesi.sensors.space import SensorSpace

_WAVENUMBERS_PER_M = np.geomspace(5, 70, 10)
_DIRECTIONS = 48
_WHITE_SHARE = 0.1  # With less, a foreign head's errors hide a true wave.
_CROWN_BIAS = 0.2  # The change in log current for one deviation of sulcal depth.
_TRAVELLING_SHARE = 0.04  # Of the power: with less in quadrature, the way a field travels is in doubt.
_MAX_STEPS = 24
_MIN_STEPS = 4
_CLUSTER_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class PlaneWave:
    wave: Wave
    frequency_hz: float
    currents: Complexes  # Of each parcel, in A·m.
    residual: Complexes  # Of each electrode: the strongest pattern, less this wave's.


@dataclass(frozen=True, eq=False)
class FlowField:
    """Phase flow parcel by parcel. Streamlines are sequences of parcels, each within one hemisphere."""

    wave: Wave
    velocities_m_s: Floats  # (parcels, 3)
    streamlines: list[list[int]]
    travel_times_s: list[float]
    sources_mm: Floats
    sinks_mm: Floats


class WaveModel:
    """The scalp fields of plane waves in one head."""

    def __init__(self, model: SubjectModel) -> None:
        self._cortex = cortex = model.cortex
        self._parcels = count = len(cortex.parcel_regions)
        on_left = np.arange(len(cortex.parcels)) < cortex.left_vertices
        groups = np.where(cortex.is_cortex, cortex.parcels, count + on_left)  # Each medial wall is one more group.
        members = sparse.csr_array(
            (np.ones(len(groups), np.float32), (groups, np.arange(len(groups)))), (count + 2, len(groups))
        )
        self._sizes = members.sum(axis=1).clip(1)
        self._centres_m = ((members @ cortex.positions_mm) / self._sizes[:, None] / 1e3).astype(np.float32)
        self._moments = np.vstack([np.ones(count + 2, np.float32), self._centres_m.T]).copy()
        # A fast wave's speed rests on the faint field of its uniform part, which depends on how current is weighted.
        # Nobody knows that, so several are tried: by area, by vertex, between those, toward the crowns of the gyri,
        # and over the closed sheet.
        by_area = cortex.is_cortex * cortex.vertex_areas_mm2 / cortex.vertex_areas_mm2.mean()
        crowns = np.exp(-_CROWN_BIAS * cortex.sulcal_depth / max(float(cortex.sulcal_depth.std()), 1e-9))
        weightings = (by_area, cortex.is_cortex, np.sqrt(by_area), by_area * crowns, 1)
        self._leadfields = np.array([(members @ (model.leadfield * weights).T).T for weights in weightings], np.float32)
        self._grid = (
            (_WAVENUMBERS_PER_M[:, None, None] * even_directions(_DIRECTIONS)).reshape(-1, 3).astype(np.float32)
        )
        phases = self._centres_m @ self._grid.T  # In real numbers, which is several times faster.
        self._grid_fields = self._leadfields @ np.cos(phases) - 1j * (self._leadfields @ np.sin(phases))
        self._background = background_covariance(model.sensors.referenced(self._leadfields[0, :, :count]), _WHITE_SHARE)
        self._sensors: SensorSpace | None = None

    def _prepare(self, sensors: SensorSpace) -> None:
        if sensors is not self._sensors:
            self._sensors, self._whitener = sensors, sensors.whitener(self._background).astype(np.float32)
            self._whitened, self._precision = self._whitener.T @ self._leadfields, self._whitener @ self._whitener.T
            fields = self._whitener.T.astype(np.complex64) @ self._grid_fields
            self._unit_fields = fields / np.linalg.norm(fields, axis=1, keepdims=True)

    def fit(self, cross_spectrum: Complexes, frequency_hz: float, sensors: SensorSpace) -> PlaneWave:
        """`cross_spectrum` is the sum of z zᴴ over the electrodes' Fourier coefficients z in the band."""
        self._prepare(sensors)
        white, spectrum = self._whitener, cross_spectrum.astype(np.complex64, copy=False)
        total = float(np.einsum("ef,ef->", spectrum.real, self._precision)) or 1.0

        def through_spectrum(vector: Complexes) -> Complexes:
            """The whitened spectrum is never formed: at 256 channels that would be most of the slow lane's work."""
            return _real_times(white.T, spectrum @ _real_times(white, vector)) / total

        pattern = white[np.argmax(spectrum.diagonal().real * self._precision.diagonal())].astype(np.complex64)
        for _ in range(13):
            pattern = through_spectrum(pattern / max(float(np.vdot(pattern, pattern).real) ** 0.5, 1e-20))
        matches = np.abs(pattern.conj() @ self._unit_fields)
        wavevectors, fields = self._refine(self._grid[matches.argmax(axis=1)], pattern)
        best = int(np.argmax(np.abs(fields.conj() @ pattern) ** 2 / np.vecdot(fields, fields).real))
        wavevector, field = wavevectors[best], fields[best]

        unit = field / np.linalg.norm(field)
        forward, backward = (float(np.vdot(way, through_spectrum(way)).real) for way in (unit, unit.conj()))
        # A standing source fits a wave and its reverse alike, and noise fits neither.
        travelling = max(0.0, forward - backward)
        wavenumber = float(np.linalg.norm(wavevector))
        x, y, z = (round(float(part) / wavenumber, 4) for part in wavevector)
        consistency = round(forward * travelling / (travelling + _TRAVELLING_SHARE), 3)
        wave = Wave(
            direction=(x, y, z),
            speed_m_s=round(2 * np.pi * frequency_hz / wavenumber, 2),
            consistency=consistency,
            is_wave=consistency >= WAVE_CONSISTENCY,
        )
        observed = spectrum @ _real_times(white, pattern)
        amount = np.vdot(field, _real_times(white.T, observed)) / np.vdot(field, field)
        currents = amount * np.exp(-1j * (self._centres_m @ wavevector))
        residual = observed - _real_times(self._leadfields[best], currents)
        return PlaneWave(wave, frequency_hz, currents[: self._parcels], residual)

    def _refine(self, wavevectors: Floats, pattern: Complexes) -> tuple[Floats, Complexes]:
        """Gauss-Newton steps from a point of the grid, for all the weightings at once. Returns their fields too."""
        for _ in range(3):
            terms = self._fields_of(wavevectors, self._moments)
            fields, moments = terms[:, :1], terms[:, 1:]
            powers = np.vecdot(fields, fields).real
            amounts = np.vecdot(fields, pattern) / powers
            slopes = -1j * amounts[..., None] * (moments - (np.vecdot(fields, moments) / powers)[..., None] * fields)
            normals = (slopes.conj() @ slopes.mT).real
            damping = (1e-4 * normals.trace(axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
            changes = np.linalg.solve(normals + damping, np.vecdot(slopes, pattern).real[..., None])[..., 0]
            shares = 0.35 * np.sqrt(np.vecdot(wavevectors, wavevectors) / (np.vecdot(changes, changes) + 1e-18))
            wavevectors = (wavevectors + changes * np.minimum(shares, 1)[:, None]).astype(np.float32)
        return wavevectors, self._fields_of(wavevectors, self._moments[:1])[:, 0]

    def _fields_of(self, wavevectors: Floats, weights: Floats) -> Complexes:
        """(weightings, rows of `weights`, rank): of each weighting's wave, its currents multiplied by each row."""
        angles = (wavevectors @ self._moments[1:])[:, None]
        parts = np.concatenate([np.cos(angles) * weights, np.sin(angles) * weights], axis=1) @ self._whitened.mT
        return parts[:, : len(weights)] - 1j * parts[:, len(weights) :]

    @cached_property
    def _neighbours(self) -> Ints:
        """(parcels, most neighbours), padded with the parcel itself."""
        table = np.repeat(np.arange(self._parcels)[:, None], np.diff(self._cortex.parcel_links.indptr).max(), axis=1)
        for parcel, row in enumerate(self._cortex.parcel_links.tolil().rows):
            table[parcel, : len(row)] = row
        return table

    def field(self, plane: PlaneWave, detail: Operator, count: int = 40) -> FlowField:
        """`detail` is GEM on the parcels. About `count` streamlines are kept, if there is a wave."""
        currents = plane.currents + plane.residual @ detail.spatial @ detail.sources
        neighbours, centres_m, omega = (
            self._neighbours,
            self._centres_m[: self._parcels],
            2 * np.pi * plane.frequency_hz,
        )
        lags = np.angle(currents[:, None] * currents[neighbours].conj())  # Of products, so nothing needs unwrapping.
        offsets = centres_m[neighbours] - centres_m[:, None]
        normal = offsets.transpose(0, 2, 1) @ offsets + 1e-6 * np.eye(3)
        gradients = np.linalg.solve(normal, offsets.transpose(0, 2, 1) @ lags[:, :, None])[:, :, 0]
        velocities = omega * gradients / np.sum(gradients**2, axis=1, keepdims=True).clip(1e-6)
        if plane.wave.consistency < WAVE_CONSISTENCY:
            return FlowField(plane.wave, velocities, [], [], np.zeros((0, 3)), np.zeros((0, 3)))

        rows, slopes = np.arange(self._parcels), lags / np.linalg.norm(offsets, axis=2).clip(1e-4)
        downstream, upstream = (
            np.where((sign * slopes).max(axis=1) > 0, neighbours[rows, (sign * slopes).argmax(axis=1)], rows)
            for sign in (1, -1)
        )
        forward, backward = _follow(downstream), _follow(upstream)
        paths = [list(dict.fromkeys(path)) for path in forward[:: max(1, self._parcels // count)].tolist()]
        paths = [path for path in paths if len(path) > _MIN_STEPS]
        delays_s = np.angle(currents * currents[downstream].conj()) / omega
        times_s = [round(float(delays_s[path[:-1]].sum()), 4) for path in paths]
        return FlowField(
            plane.wave, velocities, paths, times_s, self._crowded(backward[:, -1]), self._crowded(forward[:, -1])
        )

    def _crowded(self, ends: Ints) -> Floats:
        counts = np.bincount(ends, minlength=self._parcels)
        return self._cortex.parcel_positions_mm[counts >= _CLUSTER_SHARE * len(ends)]


def _follow(successors: Ints) -> Ints:
    steps: list[Ints] = [np.arange(len(successors))]
    for _ in range(_MAX_STEPS):
        steps.append(successors[steps[-1]])
    return np.array(steps).T


def _real_times(matrix: Floats, vector: Complexes) -> Complexes:
    """NumPy would first copy the whole matrix into a complex one."""
    parts = matrix @ np.ascontiguousarray(vector).view(vector.real.dtype).reshape(-1, 2)
    return parts.view(np.result_type(parts, np.complex64))[:, 0]
