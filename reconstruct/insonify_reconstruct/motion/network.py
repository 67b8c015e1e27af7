"""Least squares for the shots' shifts, from what pairs of shots say about their differences."""

import numpy as np

from insonify_daq.model.values import Floats, Indices


class Network:
    """`links` has a row of two shots for each pair. They must join all the shots from 0 to the highest."""

    def __init__(self, links: Indices) -> None:
        self.links, self.count = links, int(links.max()) + 1

    def differences(self, shifts: Floats) -> Floats:
        return np.asarray(shifts[self.links[:, 0]] - shifts[self.links[:, 1]])

    def solve(self, weights: Floats, pulls: Floats) -> Floats:
        """The shifts of zero mean whose differences d minimise the sum of `d @ weight @ d / 2 - pull @ d`."""
        total = np.zeros((self.count, 2))
        np.add.at(total, self.links[:, 0], pulls)
        np.subtract.at(total, self.links[:, 1], pulls)
        return np.asarray(self._inverse(weights) @ total.ravel()).reshape(-1, 2)

    def standard_errors(self, weights: Floats, pulls: Floats) -> Floats:
        """The RMS error of each shift, from how hard the pairs still pull at the solution.

        This is the sandwich estimate (White 1980), which assumes no level of noise.
        """
        inverse = self._inverse(weights).reshape(2 * self.count, self.count, 2)
        moves = np.einsum("spa,pa->sp", inverse[:, self.links[:, 0]] - inverse[:, self.links[:, 1]], pulls)
        # A pair often fixes only the direction that bisects its sources, so it is counted as one equation.
        spare = max(len(self.links) - 2 * (self.count - 1), 1) / len(self.links)
        return np.asarray(np.sqrt(np.square(moves).reshape(self.count, -1).sum(axis=1) / spare))

    def mean_by_shot(self, values: Floats) -> Floats:
        shots = self.links.ravel()
        return np.asarray(np.bincount(shots, np.repeat(values, 2)) / np.bincount(shots))

    def _inverse(self, weights: Floats) -> Floats:
        normal, (first, second) = np.zeros((self.count, self.count, 2, 2)), self.links.T
        for rows, columns, sign in (
            (first, first, 1),
            (second, second, 1),
            (first, second, -1),
            (second, first, -1),
        ):
            np.add.at(normal, (rows, columns), sign * weights)
        size = 2 * self.count
        matrix = normal.transpose(0, 2, 1, 3).reshape(size, size)
        # Only the mean is left out. Any other direction that no pair fixes must come out as a huge error.
        centring = np.eye(size) - np.kron(np.full((self.count, self.count), 1 / self.count), np.eye(2))
        scale = abs(np.trace(matrix)) / size + 1e-30
        matrix += scale * (1.000000001 * np.eye(size) - centring)
        return np.asarray(centring @ np.linalg.inv(matrix) @ centring)
