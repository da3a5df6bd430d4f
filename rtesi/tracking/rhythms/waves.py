"""Travelling waves on the cortex (GBF, 4.6.2).

A wave longer than the brain is nearly uniform, and uniform current on a closed sheet makes almost no field. So the
phase of any linear estimate can run backward. Plane waves are therefore matched through the lead field, each against
its own reverse, and a fixed eigenmode operator adds the local detail that they leave unexplained.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from rtesi.anatomy.head import even_directions
from rtesi.anatomy.model import SubjectModel
from rtesi.core.arrays import Complexes, Floats, Ints
from rtesi.inverse.linear import Inverter
from rtesi.inverse.methods import InverseParameters
from rtesi.inverse.operator import Operator
from rtesi.inverse.patches import background_covariance
from rtesi.messages.rhythms import WAVE_CONSISTENCY, Wave
from rtesi.sensors.space import SensorSpace

_WAVENUMBERS_PER_M = np.geomspace(5, 70, 12)
_AXES = 96  # Each stands for a wave and its reverse, whose fields are conjugate.
_MOST_PATTERNS = 48  # They hold nearly all of any wave's field, and bound the work on a dense array.
_WHITE_SHARE = 0.1  # With less, a foreign head's errors hide a true wave.
_CROWN_BIAS = 0.2  # The change in log current for one deviation of sulcal depth.
_TRAVELLING_SHARE = 0.04  # Of the power: with less in quadrature, the way a field travels is in doubt.
_SHARPNESS = 60.0  # Of the choice among waves by their share of the power. More follows the head's errors.
_SHARP_FROM_SHARE = 0.2  # Where less of the power travels, the best fits are standing sources and count for less.
_MAX_STEPS = 24
_MIN_STEPS = 4
_CLUSTER_SHARE = 0.08


@dataclass(frozen=True, eq=False)
class PlaneWave:
    wave: Wave
    frequency_hz: float
    wavevector_per_m: Floats
    weighting: int  # The distribution of current that fits best.
    travelling_share: float  # Of the whitened power: the most that any wave explains beyond its reverse.
    cross_spectrum: Complexes
    sensors: SensorSpace


@dataclass(frozen=True, eq=False)
class FlowField:
    """Phase flow parcel by parcel. Streamlines are sequences of parcels, each within one hemisphere."""

    wave: Wave
    velocities_m_s: Floats  # (parcels, 3)
    streamlines: list[list[int]]
    travel_times_s: list[float]
    sources_mm: Floats
    sinks_mm: Floats


class _Filters:
    """What matching needs for one set of good sensors."""

    def __init__(self, sensors: SensorSpace, whitener: Floats, patterns: Floats, parts: Floats) -> None:
        self.sensors, self.whitener = sensors, whitener.astype(np.float32)
        self._white_patterns, self._parts = self.whitener.T @ patterns, parts
        self.to_patterns = self.whitener @ self._white_patterns

    @cached_property
    def field_powers(self) -> Floats:
        return _quadratic(self._white_patterns.T @ self._white_patterns, self._parts).clip(1e-12)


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
        sizes = members.sum(axis=1).clip(1)
        self._centres_m = ((members @ cortex.positions_mm) / sizes[:, None] / 1e3).astype(np.float32)
        # A fast wave's speed rests on the faint field of its uniform part, which depends on how current is weighted.
        # Nobody knows that, so several are tried: by area, by vertex, between those, toward the crowns of the gyri,
        # and over the closed sheet.
        by_area = cortex.is_cortex * cortex.vertex_areas_mm2 / cortex.vertex_areas_mm2.mean()
        crowns = np.exp(-_CROWN_BIAS * cortex.sulcal_depth / max(float(cortex.sulcal_depth.std()), 1e-9))
        weightings = (by_area, cortex.is_cortex, np.sqrt(by_area), by_area * crowns, 1)
        self._leadfields = np.array([(members @ (model.leadfield * weights).T).T for weights in weightings], np.float32)
        self._background = background_covariance(model.sensors.referenced(self._leadfields[0, :, :count]), _WHITE_SHARE)
        directions = even_directions(2 * _AXES)
        axes = directions[np.argsort(directions[:, 2])[_AXES:]]
        grid = (_WAVENUMBERS_PER_M[:, None, None] * axes).reshape(-1, 3).astype(np.float32)
        self._wavenumbers = np.tile(np.linalg.norm(grid, axis=1), len(weightings))
        self._axes = np.tile(grid, (len(weightings), 1)) / self._wavenumbers[:, None]
        self._patterns, self._parts = self._unit_fields(grid, model.sensors.whitener(self._background))
        real, imaginary = self._parts
        moments = np.array([(imaginary * along) @ real.T for along in self._axes.T])
        self._to_flux = (moments - moments.mT).reshape(3, -1) / len(self._axes)
        self._filters: _Filters | None = None
        self._detail: tuple[SensorSpace, Operator] | None = None

    def _unit_fields(self, wavevectors: Floats, whitener: Floats) -> tuple[Floats, Floats]:
        """(electrodes, patterns); and (real and imaginary, patterns, waves) amounts of them, at unit whitened power."""
        white = whitener.T.astype(np.float32) @ self._leadfields
        kept = np.linalg.eigh(white[0] @ white[0].T)[1][:, -_MOST_PATTERNS:]
        white, phases = kept.T @ white, self._centres_m @ wavevectors.T
        parts = np.array([np.hstack(white @ np.cos(phases)), np.hstack(-white @ np.sin(phases))])
        patterns = (self._background @ whitener @ kept).astype(np.float32)
        return patterns, parts / np.sqrt(np.einsum("pkw,pkw->w", parts, parts))

    def _filters_for(self, sensors: SensorSpace) -> _Filters:
        if self._filters is None or self._filters.sensors is not sensors:
            self._filters = _Filters(sensors, sensors.whitener(self._background), self._patterns, self._parts)
        return self._filters

    def whitened_power(self, coefficients: Complexes, sensors: SensorSpace) -> float:
        white = np.concatenate([coefficients.real, coefficients.imag]) @ self._filters_for(sensors).whitener
        return float(np.vdot(white, white))

    def flux(self, coefficients: Complexes, sensors: SensorSpace) -> Floats:
        """The mean over all waves of their direction times their power, in (bins, electrodes) Fourier coefficients.

        It is linear in the imaginary cross-spectrum, so sources with no lag give nothing on average.
        """
        to_patterns = self._filters_for(sensors).to_patterns
        return self._to_flux @ ((coefficients.imag @ to_patterns).T @ (coefficients.real @ to_patterns)).ravel()

    def fit(self, cross_spectrum: Complexes, frequency_hz: float, sensors: SensorSpace) -> PlaneWave:
        """The mean of all waves, each weighted by how far it beats its reverse and by how well it fits.

        `cross_spectrum` is the sum of z zᴴ over the electrodes' Fourier coefficients z in the band.
        """
        filters, (real, imaginary) = self._filters_for(sensors), self._parts
        total = float(np.vdot(cross_spectrum.real @ filters.whitener, filters.whitener)) or 1.0
        even, odd = (
            (filters.to_patterns.T @ part @ filters.to_patterns / total).astype(np.float32)
            for part in (cross_spectrum.real, cross_spectrum.imag)
        )
        # A standing source fits a wave and its reverse alike, and noise fits neither.
        excess = 4 * np.einsum("kw,kw->w", imaginary, odd @ real).astype(float) / filters.field_powers
        travelling = np.abs(excess)
        forward = _quadratic(even, self._parts) / filters.field_powers + travelling / 2
        sharpness = _SHARPNESS * min(1.0, travelling.max() / _SHARP_FROM_SHARE)
        weights = (travelling + 1e-12) * np.exp(sharpness * (forward - forward.max()))
        signs, best = np.where(excess < 0, -1, 1), int(weights.argmax())
        direction = (signs * weights) @ self._axes
        direction /= np.linalg.norm(direction)
        weights *= signs * (self._axes @ direction) > 0
        wavenumber = float(np.exp(np.average(np.log(self._wavenumbers), weights=weights)))
        consistency = round(float(forward[best] * travelling[best] / (travelling[best] + _TRAVELLING_SHARE)), 3)
        x, y, z = (round(float(part), 4) for part in direction)
        wave = Wave(
            direction=(x, y, z),
            speed_m_s=round(2 * np.pi * frequency_hz / wavenumber, 2),
            consistency=consistency,
            is_wave=consistency >= WAVE_CONSISTENCY,  # For one window. `MeanFlow` has a chance level instead.
        )
        weighting = int(weights.reshape(len(self._leadfields), -1).sum(axis=1).argmax())
        return PlaneWave(
            wave, frequency_hz, wavenumber * direction, weighting, float(travelling.max()), cross_spectrum, sensors
        )

    @cached_property
    def _neighbours(self) -> Ints:
        """(parcels, most neighbours), padded with the parcel itself."""
        links = self._cortex.parcel_links
        counts = np.diff(links.indptr)
        table = np.repeat(np.arange(self._parcels)[:, None], counts.max(), axis=1)
        table[np.arange(counts.max()) < counts[:, None]] = links.indices
        return table

    def detail(self, inverter: Inverter, sensors: SensorSpace) -> Operator:
        """The default operator with nothing learnt. Learning cancels coherent sources, and a wave is made of them."""
        if self._detail is None or self._detail[0] is not sensors:
            self._detail = sensors, inverter.build(InverseParameters("adaptive"), sensors.whitener()).parcels
        return self._detail[1]

    def _between_neighbours(self, plane: PlaneWave, detail: Operator) -> Complexes:
        """Each parcel's cross-spectrum with its neighbours: the wave's own, and `detail`'s estimate of the rest."""
        spectrum, white = plane.cross_spectrum, self._filters_for(plane.sensors).whitener
        currents = np.exp(-1j * (self._centres_m @ plane.wavevector_per_m))
        field = self._leadfields[plane.weighting] @ currents
        matched = white @ (field @ white)
        matched /= np.vdot(matched, field)
        power = max(0.0, np.vdot(matched, 2j * spectrum.imag @ matched).real)
        rest = detail.spatial.T @ (spectrum - power * np.outer(field, field.conj())) @ detail.spatial
        sources = detail.sources.T.astype(float)
        parts = sources[self._neighbours] @ np.stack([sources @ rest.real, sources @ rest.imag], axis=2)
        local = parts[..., 0] + 1j * parts[..., 1]
        return local + power * currents[: self._parcels, None] * currents[self._neighbours].conj()

    def field(self, plane: PlaneWave, inverter: Inverter, count: int = 40) -> FlowField:
        """About `count` streamlines are kept, if there is a wave."""
        neighbours, rows, omega = self._neighbours, np.arange(self._parcels), 2 * np.pi * plane.frequency_hz
        products = self._between_neighbours(plane, self.detail(inverter, plane.sensors))
        products[neighbours == rows[:, None]] = 0
        lags = np.arctan2(products.imag, np.abs(products.real))  # An estimate's change of sign is no lag.
        offsets = self._centres_m[neighbours] - self._centres_m[rows, None]
        gradients = np.linalg.solve(offsets.mT @ offsets + 1e-6 * np.eye(3), offsets.mT @ lags[:, :, None])[:, :, 0]
        velocities = omega * gradients / np.sum(gradients**2, axis=1, keepdims=True).clip(1e-6)
        if not plane.wave.is_wave:
            return FlowField(plane.wave, velocities, [], [], np.zeros((0, 3)), np.zeros((0, 3)))

        fluxes = products.imag / np.linalg.norm(offsets, axis=2).clip(1e-4)
        downstream, upstream = (
            np.where((sign * fluxes).max(axis=1) > 0, neighbours[rows, (sign * fluxes).argmax(axis=1)], rows)
            for sign in (1, -1)
        )
        forward, backward = _follow(downstream), _follow(upstream)
        paths = [list(dict.fromkeys(path)) for path in forward[:: max(1, self._parcels // count)].tolist()]
        paths = [path for path in paths if len(path) > _MIN_STEPS]
        delays_s = lags[rows, fluxes.argmax(axis=1)] / omega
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


def _quadratic(matrix: Floats, parts: Floats) -> Floats:
    """uᴴ M u for each wave's field u and a real symmetric M. In real numbers, which is several times faster."""
    return np.einsum("pkw,pkw->w", parts, matrix @ parts).astype(float)
