"""Directed graphs, given as adjacency matrices."""

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from ._typing import Array


def strong_components(adjacency: Array) -> list[list[int]]:
    """The strongly connected components: sets of indices that lead to one another, in order."""
    count, labels = connected_components(adjacency != 0, connection="strong")
    return sorted(np.flatnonzero(labels == label).tolist() for label in range(count))


def paths(adjacency: Array) -> Array:
    """Entry (i, j) is whether a path leads from i to j. Each index leads to itself."""
    return np.isfinite(shortest_path(adjacency != 0, unweighted=True))
