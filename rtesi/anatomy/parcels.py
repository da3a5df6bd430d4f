"""Cutting named regions into parcels of about equal area."""

import numpy as np

from rtesi.core.arrays import Floats, Ints
from rtesi.messages.base import Lobe

PARCEL_COUNT = 1000

_REGIONS_BY_LOBE: dict[Lobe, str] = {
    "frontal": "caudalmiddlefrontal frontalpole lateralorbitofrontal medialorbitofrontal paracentral "
    "parsopercularis parsorbitalis parstriangularis precentral rostralmiddlefrontal superiorfrontal",
    "temporal": "bankssts entorhinal fusiform inferiortemporal middletemporal parahippocampal "
    "superiortemporal temporalpole transversetemporal",
    "parietal": "inferiorparietal postcentral precuneus superiorparietal supramarginal",
    "occipital": "cuneus lateraloccipital lingual pericalcarine",
    "insular": "insula",
    "cingulate": "caudalanteriorcingulate isthmuscingulate posteriorcingulate rostralanteriorcingulate",
}
DESIKAN_LOBES: dict[str, Lobe] = {
    region: lobe for lobe, regions in _REGIONS_BY_LOBE.items() for region in regions.split()
}


def cut_parcels(
    inflated_mm: Floats, areas_mm2: Floats, regions: Ints, parcel_area_mm2: float | None = None
) -> tuple[Ints, Ints]:
    """Each vertex's parcel and each parcel's region. Vertices of region -1 get parcel -1."""
    from scipy.cluster.vq import kmeans2

    parcel_area_mm2 = parcel_area_mm2 or areas_mm2[regions >= 0].sum() / PARCEL_COUNT
    parcels = np.full(len(regions), -1)
    parcel_regions: list[int] = []
    for region in range(regions.max() + 1):
        members = np.flatnonzero(regions == region)
        count = int(np.clip(round(areas_mm2[members].sum() / parcel_area_mm2), 1, len(members)))
        points = inflated_mm[members].astype(float)
        _, clusters = kmeans2(points, _spread_out(points, count), iter=25, minit="matrix")
        used, clusters = np.unique(clusters, return_inverse=True)
        parcels[members] = len(parcel_regions) + clusters
        parcel_regions += [region] * len(used)
    return parcels, np.array(parcel_regions)


def _spread_out(points: Floats, count: int) -> Floats:
    """Farthest-point seeds, so that the cut needs no random numbers."""
    seeds = [points[0]]
    distances = np.full(len(points), np.inf)
    while len(seeds) < count:
        distances = np.minimum(distances, np.linalg.norm(points - seeds[-1], axis=1))
        seeds.append(points[np.argmax(distances)])
    return np.array(seeds)
