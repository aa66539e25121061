"""The most probable labels of the field that `mrf` defines, as a minimum cut (Dinic's maximum flow)."""

import numpy as np
from numpy.typing import NDArray

from unroom.compiled import kernel

UNREACHED = -1


def graph_cut(evidence: NDArray, weight: float) -> NDArray:
    """The boolean labels that minimise  -sum_i evidence_i c_i + weight * sum_{i~j} (c_i - c_j)^2.

    Positive evidence is a supply of flow, negative evidence a demand, and each edge carries up to
    `weight`. Once no more can flow, the nodes that unspent supply still reaches are labelled 1.
    """
    rows, columns = evidence.shape
    grid = np.full((rows, columns, 4), float(weight))  # up, down, left, right: side ^ 1 is the way back
    grid[0, :, 0] = grid[-1, :, 1] = grid[:, 0, 2] = grid[:, -1, 3] = 0
    capacity = grid.reshape(-1, 4)
    supply, steps = evidence.astype(np.float64).ravel(), np.array([-columns, columns, -1, 1])
    while True:
        depth = distances(supply, capacity, steps)
        if not (supply[depth != UNREACHED] < 0).any():
            return (depth != UNREACHED).reshape(rows, columns)
        saturate(supply, capacity, steps, depth)


@kernel
def distances(supply: NDArray, capacity: NDArray, steps: NDArray) -> NDArray:
    """The number of unsaturated edges from the nearest supply to each node."""
    depth, queue = np.full(len(supply), UNREACHED, np.int32), np.empty(len(supply), np.int32)
    head = tail = 0
    for node in range(len(supply)):
        if supply[node] > 0:
            depth[node], queue[tail] = 0, node
            tail += 1
    while head < tail:
        node = queue[head]
        head += 1
        for side in range(4):
            other = node + steps[side]
            if capacity[node, side] > 0 and depth[other] == UNREACHED:
                depth[other], queue[tail] = depth[node] + 1, other
                tail += 1
    return depth


@kernel
def saturate(supply: NDArray, capacity: NDArray, steps: NDArray, depth: NDArray) -> None:
    """Send flow to demands along paths of rising depth, until every such path is blocked."""
    side, path = np.zeros(len(supply), np.int8), np.empty(len(supply), np.int32)
    for start in range(len(supply)):
        node, length = start, 0
        while supply[start] > 0 and side[start] < 4:
            if supply[node] < 0:
                flow = min(supply[start], -supply[node])
                for k in range(length):
                    flow = min(flow, capacity[path[k], side[path[k]]])
                for k in range(length):
                    way = side[path[k]]
                    capacity[path[k], way] -= flow
                    capacity[path[k] + steps[way], way ^ 1] += flow
                supply[start] -= flow
                supply[node] += flow
                node, length = start, 0
            elif side[node] == 4:  # a dead end
                length -= 1
                node = path[length]
                side[node] += 1
            elif capacity[node, side[node]] > 0 and depth[node + steps[side[node]]] == depth[node] + 1:
                path[length] = node
                length += 1
                node += steps[side[node]]
            else:
                side[node] += 1
