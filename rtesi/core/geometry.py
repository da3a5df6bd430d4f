"""The little that every run needs of scipy.spatial and scipy.linalg, which take a tenth of a second to import."""

import numpy as np
import scipy

from rtesi.core.arrays import Bools, Floats, Ints

_MOST_PAIRS = 2_000_000  # Beyond these, a tree is quicker even with its import.


def squared_distances(first: Floats, second: Floats) -> Floats:
    """(first, second), between two sets of (points, dimensions). It is one product, so 0 comes out only nearly 0."""
    first, second = first.astype(float), second.astype(float)
    ours = np.column_stack([-2 * first, np.sum(first**2, axis=1), np.ones(len(first))])
    return ours @ np.column_stack([second, np.ones(len(second)), np.sum(second**2, axis=1)]).T


def distances(first: Floats, second: Floats) -> Floats:
    """(first, second), exactly."""
    axes = zip(first.T.astype(float), second.T.astype(float), strict=True)
    return np.sqrt(sum(np.subtract.outer(ours, theirs) ** 2 for ours, theirs in axes))


def nearest(points: Floats, among: Floats, count: int) -> Ints:
    """(points, count): the rows of `among` that are nearest to each point, the nearest first."""
    if len(points) * len(among) > _MOST_PAIRS:
        return scipy.spatial.KDTree(among).query(points, k=range(1, count + 1))[1]
    squares = squared_distances(points, among)
    rows = np.argpartition(squares, count - 1, axis=1)[:, :count]
    return np.take_along_axis(rows, np.argsort(np.take_along_axis(squares, rows, axis=1), axis=1), axis=1)


def rotated(vectors: Floats, turns: Floats) -> Floats:
    """By Rodrigues' formula. A turn points along its axis, and its length is its angle in radians."""
    angles = np.linalg.norm(turns, axis=-1, keepdims=True)
    axes = turns / angles.clip(1e-300)
    across = np.cross(axes, vectors)
    return vectors + np.sin(angles) * across + (1 - np.cos(angles)) * np.cross(axes, across)


def null_space(matrix: Floats) -> Floats:
    """(columns, nullity), orthonormal."""
    _, sizes, directions = np.linalg.svd(matrix)
    rank = np.sum(sizes > sizes.max(initial=0) * np.finfo(sizes.dtype).eps * max(matrix.shape))
    return directions[rank:].T


def components(links: Bools) -> Ints:
    """For each node of a graph with these symmetric links, the number of its connected part, by first appearance."""
    labels = np.arange(len(links))
    while not np.array_equal(labels, least := np.where(links, labels, labels[:, None]).min(axis=1).clip(max=labels)):
        labels = least[least]
    return np.unique(labels, return_inverse=True)[1]
