"""Networks between places on the cortex, on a sliding window."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rtesi.anatomy.cortex import Cortex, averaging_matrix
from rtesi.config.settings import NetworkSettings
from rtesi.core.arrays import Floats, Ints
from rtesi.core.errors import InputError
from rtesi.inverse.operator import Operator
from rtesi.messages.base import Message, Vector
from rtesi.messages.rhythms import Edge, Network, NetworkSummary
from rtesi.messages.summary import Findings
from rtesi.tracking.episode import Episode
from rtesi.tracking.imaging import Imaging
from rtesi.tracking.rhythms.connectivity import DIRECTED, connectivity, connectivity_of_mixtures, surrogate_threshold
from rtesi.tracking.tracker import CoreTracker, RunContext
from rtesi.tracking.view import SignalView

MAX_NODES = 150
_MEMBERS_IN_ALL = 140  # Mean-after costs their square, so a node is stood for by a few vertices spread over it.
_MAX_MEMBERS = 8
_EDGES = 60
_DRIVER_CANDIDATES = 8
_MAX_DISTANCE_MM = 25.0
_MULTIVARIATE = ("dtf", "pdc", "eec")


@dataclass(frozen=True, eq=False)
class Nodes:
    names: list[str]
    vertices: Ints  # Those that stand for the nodes, the most central of each node first.
    owners: Ints  # The node of each.

    @property
    def centres(self) -> Ints:
        return self.vertices[np.unique(self.owners, return_index=True)[1]]

    @cached_property
    def _mean(self) -> Floats:
        return averaging_matrix(self.owners, len(self.names)).toarray()

    def mean_after(self, between_vertices: Floats) -> Floats:
        return self._mean @ between_vertices @ self._mean.T * (1 - np.eye(len(self.names)))


def disc_at(cortex: Cortex, position_mm: Vector, radius_mm: float, setting: str) -> tuple[int, Ints]:
    """A virtual electrode's nearest vertex, and all within the radius of that."""
    distances_mm = np.linalg.norm(cortex.positions_mm - position_mm, axis=1)
    vertex = cortex.peak(-distances_mm)
    if not distances_mm[vertex] < _MAX_DISTANCE_MM:
        raise InputError(f"{setting} holds {list(position_mm)}, far from any cortex. Give MRI coordinates in mm.")
    return vertex, np.flatnonzero(np.isfinite(cortex.geodesic_mm(vertex, radius_mm)) & cortex.is_cortex)


def node_extents(cortex: Cortex, settings: NetworkSettings) -> tuple[list[str], list[Ints]]:
    """Each node's name and all its vertices."""
    names = list(settings.regions or ([] if settings.positions_mm else cortex.region_names[:MAX_NODES]))
    extents: list[Ints] = [np.flatnonzero(cortex.regions == cortex.region_index(name)) for name in names]
    for position_mm in settings.positions_mm:
        vertex, extent = disc_at(cortex, position_mm, settings.radius_mm, "network.positions_mm")
        extents.append(extent)
        names.append(f"{cortex.place(vertex).region}@{','.join(f'{value:g}' for value in position_mm)}")
    return names, extents


def choose_nodes(cortex: Cortex, settings: NetworkSettings) -> Nodes:
    names, extents = node_extents(cortex, settings)
    if not 2 <= len(names) <= MAX_NODES:
        raise InputError(
            f"A network has 2 to {MAX_NODES} nodes, not {len(names)}. Change network.regions or network.positions_mm, "
            "or set network.enabled to false."
        )
    each = 1 if settings.measure in DIRECTED else int(np.clip(_MEMBERS_IN_ALL // len(names), 1, _MAX_MEMBERS))
    members = [_representatives(cortex, extent, each) for extent in extents]
    return Nodes(names, np.concatenate(members), np.repeat(np.arange(len(names)), [len(group) for group in members]))


def _representatives(cortex: Cortex, extent: Ints, count: int) -> Ints:
    """Vertices at even steps of distance from the middle."""
    points = cortex.inflated_mm[extent]
    outward = extent[np.argsort(np.linalg.norm(points - points.mean(axis=0), axis=1))]
    return outward[np.unique(np.arange(count) * len(extent) // count)]


class NetworkTracker(CoreTracker):
    skips_blocks = True

    def __init__(self, context: RunContext, view: SignalView) -> None:
        super().__init__(context, view)
        self._settings = settings = context.settings.network
        self._warnings: list[str] = []
        self._summary: NetworkSummary | None = None
        self._seizure_id = ""
        self._drivers: dict[str, list[str]] = {}  # By seizure, until they are reported.
        if not settings.enabled:
            return
        cortex = context.model.cortex
        self._nodes = choose_nodes(cortex, settings)
        if len(cortex.region_names) > MAX_NODES and not (settings.regions or settings.positions_mm):
            self._warnings.append(
                f"The network has only the first {MAX_NODES} regions. Choose some with network.regions."
            )
        self._imaging: Imaging | None = None
        rank = min(len(self._operator(view).sources), view.sensors.rank)
        if settings.measure in _MULTIVARIATE and len(self._nodes.names) > rank:
            raise InputError(
                f"{settings.measure} fits one autoregressive model to {len(self._nodes.names)} nodes, but the "
                "data's rank "
                f"under {context.settings.inverse.method} is {rank}. Name at most {rank} in network.regions."
            )
        self._sum, self._windows = np.zeros((len(self._nodes.vertices),) * 2), 0
        self._last: tuple[Floats, Floats] | None = None  # Components, and their mixing into vertices.
        self._outflow: dict[str, float] = {}

    def _operator(self, view: SignalView) -> Operator:
        if self._imaging is not view.imaging:
            self._imaging, inverse = view.imaging, view.imaging.chosen
            self._to_nodes = inverse.solution.operator(inverse.prior.vertices[:, self._nodes.vertices])
        return self._to_nodes

    def update(self, view: SignalView) -> Iterator[Message]:
        settings = self._settings
        if not (settings.enabled and view.every(1.0, 5) and view.can_see and view.unbroken_s >= settings.window_s):
            return
        drivers = self._rank_drivers(view, view.episode) if view.episode else []
        is_apart = view.blocks // 10 % (2 * round(settings.window_s)) == round(settings.window_s)  # For the mean.
        if view.shedding or not (is_apart or self.context.live):
            return
        operator, stored = self._operator(view), view.stored(view.samples_in(settings.window_s))
        components = stored @ (view.to_electrodes @ operator.spatial), operator.sources
        matrix = connectivity_of_mixtures(*components, view.rate_hz, settings.measure, settings.band, settings.order)
        if is_apart:
            self._sum, self._windows, self._last = self._sum + matrix, self._windows + 1, components
        if self.context.live:
            yield Network(
                time_s=view.time_s,
                measure=settings.measure,
                directed=settings.measure in DIRECTED,
                nodes=self._nodes.names,
                positions_mm=self.context.model.cortex.positions_mm[self._nodes.centres]
                .astype(float)
                .round(1)
                .tolist(),
                edges=self._strongest(self._nodes.mean_after(matrix)),
                drivers=drivers,
            )

    def _strongest(self, matrix: Floats, thresholds: Floats | None = None) -> list[Edge]:
        is_edge = (
            ~np.eye(len(matrix), dtype=bool) if self._settings.measure in DIRECTED else ~np.tri(len(matrix), dtype=bool)
        )
        pairs = np.argwhere(is_edge)[np.argsort(-np.abs(matrix[is_edge]).round(4), kind="stable")[:_EDGES]].tolist()
        return [
            Edge(
                source=a,
                target=b,
                weight=round(float(matrix[a, b]), 4),
                threshold=None if thresholds is None else round(float(thresholds[a, b]), 4),
            )
            for a, b in pairs
        ]

    def _rank_drivers(self, view: SignalView, episode: Episode) -> list[str]:
        """By Granger outflow less inflow, in the seizure's rhythm, among the first regions that it reached."""
        if episode.id != self._seizure_id:
            self._seizure_id, self._outflow = episode.id, {}
        names = view.recruited[:_DRIVER_CANDIDATES]
        if len(names) > 1:
            columns = [self.context.model.cortex.region_index(name) for name in names]
            signals = view.imaging.standardized.regions.apply(view.eeg(self._settings.window_s))[:, columns]
            matrix = connectivity(signals, view.rate_hz, "granger", episode.band_hz, self._settings.order)
            for name, net in zip(names, matrix.sum(axis=1) - matrix.sum(axis=0), strict=True):
                self._outflow[name] = self._outflow.get(name, 0.0) + float(net)
        self._drivers[episode.id] = drivers = sorted(names, key=lambda name: -self._outflow.get(name, 0.0))
        return drivers

    def finish(self, view: SignalView) -> list[Message]:
        settings = self._settings
        if not settings.enabled or self._last is None:
            return []
        directed, thresholds = settings.measure in DIRECTED, None
        if directed and not self.context.live:
            thresholds = surrogate_threshold(
                np.matmul(*self._last), view.rate_hz, settings.measure, settings.band, settings.order
            )
        edges = self._strongest(self._nodes.mean_after(self._sum / self._windows), thresholds)
        self._summary = NetworkSummary(
            measure=settings.measure, directed=directed, nodes=self._nodes.names, edges=edges
        )
        return []

    def report(self, findings: Findings) -> None:
        findings.summary.network = self._summary
        for text in self._warnings:
            findings.warn(text)
        while self._drivers:
            seizure_id, drivers = self._drivers.popitem()
            findings.describe(seizure_id, drivers=drivers)
