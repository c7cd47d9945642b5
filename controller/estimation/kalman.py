"""A Kalman filter that also tests for jumps in its state, by the generalised likelihood ratio.

After Willsky and Jones (1976). Had one element of the state jumped unseen at some step, the filter would since have
carried a known error, and left a known mark on its innovations. The test matches that mark against the real ones.
"""

from collections.abc import Sequence

import numpy as np

from optimizer.system.arrays import Floats, Ints

_ONSETS = 6  # that are kept for each element; a new one replaces the least likely


class KalmanFilter:
    """`suspects` are the elements that may jump. Arrays of evidence are [suspect, onset]."""

    def __init__(self, variances: Floats, suspects: Sequence[int]) -> None:
        self.mean, self.covariance = np.zeros(len(variances)), np.diag(variances)
        self._suspects = np.array(suspects, dtype=np.int64)
        self.forget_jumps()

    def forget_jumps(self) -> None:
        shape = len(self._suspects), _ONSETS
        self.ages = np.zeros(shape)  # in seconds
        self._errors = np.zeros((len(self.mean), *shape))  # that a jump of 1 would have left in the state
        self._correlations = np.zeros(shape)  # of the innovations with its mark
        self._information = np.zeros(shape)  # that they hold on its size

    def allow_jumps(self, oldest: float) -> None:
        """Begin to test for a jump of each suspect now, and give up onsets that are over so many seconds old."""
        evidence = self._correlations**2 / np.maximum(self._information, 1.0)
        evidence[self.ages > oldest] = -1.0
        youngest = self.ages == np.where(self.ages > 0, self.ages, np.inf).min(axis=1, keepdims=True)
        evidence[youngest] = np.inf  # it has had no time to show
        rows, onsets = np.arange(len(self._suspects)), evidence.argmin(axis=1)
        for array in (self.ages, self._correlations, self._information):
            array[rows, onsets] = 0.0
        self._errors[:, rows, onsets] = 0.0
        self._errors[self._suspects, rows, onsets] = 1.0

    def predict(self, mean: Floats, decay: Floats, rows: Ints, coupling: Floats, noise: Floats, seconds: float) -> None:
        """Each element decays by its own factor, and those in `rows` also gain `coupling` times the state."""

        def carried(columns: Floats) -> Floats:
            moved = decay[:, None] * columns
            moved[rows] += coupling @ columns
            return moved

        self.mean, self.covariance = mean, carried(carried(self.covariance).T) + noise
        self._errors = carried(self._errors.reshape(len(mean), -1)).reshape(self._errors.shape)
        self.ages[self._errors.any(axis=0)] += seconds

    def update(self, innovations: Floats, slopes: Floats, sigmas: Floats) -> None:
        """Take readings that are so far above their predictions, which change with the state by `slopes`."""
        weights = np.linalg.inv(slopes @ self.covariance @ slopes.T + np.diag(sigmas**2))
        gain = self.covariance @ slopes.T @ weights
        marks = np.tensordot(slopes, self._errors, 1)
        weighted = np.tensordot(weights, marks, 1)
        self._correlations += np.tensordot(innovations, weighted, 1)
        self._information += (marks * weighted).sum(axis=0)
        self._errors -= np.tensordot(gain, marks, 1)
        self.mean = self.mean + gain @ innovations
        covariance = self.covariance - gain @ (slopes @ self.covariance)
        self.covariance = (covariance + covariance.T) / 2

    def weigh_jumps(self, suspects: Ints, low: Floats, high: Floats) -> tuple[Floats, Ints, Floats]:
        """For jumps of any size in a range: the logarithm of each one's likelihood ratio, its onset and its size."""
        correlations, information = self._correlations[suspects], self._information[suspects]
        sizes = np.clip(correlations / np.maximum(information, 1e-12), low[:, None], high[:, None])
        occam = np.log1p(information * (high - low)[:, None] ** 2 / (2 * np.pi)) / 2  # a wide range fits anything
        ratios = correlations * sizes - information * sizes**2 / 2 - occam
        rows, onsets = np.arange(len(suspects)), ratios.argmax(axis=1)
        return ratios[rows, onsets], onsets, sizes[rows, onsets]

    def take_jumps(self, suspects: Ints, onsets: Ints, sizes: Floats, widths: Floats, chances: Floats) -> None:
        """One of these rival jumps has happened. That undoes what was learnt amiss since its onset.

        The state becomes their mixture, whose covariance lets later readings move it from one rival to another.
        """
        errors = self._errors[:, suspects, onsets]
        variances = widths**2 / (12 + widths**2 * self._information[suspects, onsets])
        step = errors * sizes @ chances
        spread = errors * sizes - step[:, None]
        self.mean = self.mean + step
        self.covariance += (spread * chances) @ spread.T + (errors * variances * chances) @ errors.T
        self.forget_jumps()

    def assume(self, element: int, value: float, sigma: float) -> None:
        """Replace all that is known of one element."""
        self.covariance[element, :] = self.covariance[:, element] = self._errors[element] = 0.0
        self.mean[element], self.covariance[element, element] = value, sigma**2

    def settle(self, element: int, value: float = 0.0) -> None:
        """An element is known to have had this value, so the rest of what it explained goes to its rivals.

        It is 0 from now on. Further out than three sigmas, they are no longer its rivals.
        """
        column, excess = self.covariance[:, element].copy(), self.mean[element] - value
        if 9 * column[element] > excess**2:
            self.mean = self.mean - column * excess / column[element]
            self.covariance -= np.outer(column, column) / column[element]
        self.assume(element, 0.0, 0.0)
