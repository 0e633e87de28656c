"""pyMOR's counterparts of the methods that the paper compares itself with."""

from collections.abc import Iterable

import numpy as np
import scipy.linalg as la
from modal import Modes
from pymor.core.logger import set_log_levels
from pymor.models.iosys import LTIModel
from pymor.reductors.aaa import PAAAReductor, full_nd_loewner
from pymor.reductors.bt import BTReductor
from pymor.reductors.loewner import LoewnerReductor

set_log_levels({"pymor": "ERROR"})


def balanced_truncation(
    A: np.ndarray, B: np.ndarray, C: np.ndarray, orders: Iterable[int]
) -> list[Modes]:
    reductor = BTReductor(LTIModel.from_matrices(A, B, C))
    return [_modes(reductor.reduce(order)) for order in orders]


def loewner(omega: np.ndarray, values: np.ndarray, orders: Iterable[int]) -> list[Modes]:
    """The Loewner pencil of the whole matrices G(±jω), split alternately and truncated by SVD."""
    reductor = LoewnerReductor(1j * omega, values, mimo_handling="full")
    return [_modes(reductor.reduce(order)) for order in orders]


def aaa(omega: np.ndarray, values: np.ndarray, most_states: int) -> list[Modes]:
    """The strictly proper parts of pyMOR's AAA approximants of G(±jω).

    This is not the paper's tangential AAA. It runs scalar AAA on one random combination of G's
    entries, and uses those points and weights for all entries. So each pole has a residue of full
    rank, and costs one state for each input. Its feedthrough would make the H2 error infinite.
    """
    reductor, inputs, models = PAAAReductor(1j * omega, values), values.shape[2], []
    for count in range(2, most_states // inputs + 2, 2):
        fit = reductor.reduce(max_itpl=[count])
        support = reductor.itpl_part
        # pyMOR returns only a function, so its weights are found again from the same matrix.
        matrix = full_nd_loewner(reductor.samples, reductor.sampling_values, support)
        weights = la.svd(matrix, full_matrices=False)[2][-1].conj()
        nodes, samples = reductor.sampling_values[0][support[0]], reductor.MIMO_samples[support[0]]
        models.append(_strictly_proper(nodes, weights, samples))
        feedthrough = np.tensordot(weights, samples, 1) / weights.sum()
        fitted = np.array([fit.eval_tf(1j * w).reshape(feedthrough.shape) for w in omega])
        gap = models[-1].response(omega) + feedthrough - fitted
        if abs(gap).max() > 1e-6 * abs(values).max():
            raise RuntimeError(f"The realisation of AAA on {count} points is not pyMOR's function.")
    return models


def _strictly_proper(nodes: np.ndarray, weights: np.ndarray, samples: np.ndarray) -> Modes:
    """The modes of Σ wₖ Gₖ / (s − zₖ) over Σ wₖ / (s − zₖ)."""
    count, inputs = len(nodes), samples.shape[2]
    # The denominator's zeros are the finite eigenvalues of an arrowhead pencil.
    arrow = np.block([[np.zeros(1), weights], [np.ones((count, 1)), np.diag(nodes)]])
    eigenvalues = la.eigvals(arrow, np.diag(np.r_[0, np.ones(count)]))
    poles = eigenvalues[np.argsort(abs(eigenvalues))[: count - 1]]
    cauchy = 1 / (poles[:, None] - nodes)
    residues = np.tensordot(cauchy * weights, samples, 1) / -(cauchy**2 @ weights)[:, None, None]
    return Modes(
        np.repeat(poles, inputs), np.tile(np.eye(inputs), (count - 1, 1)), np.hstack(residues)
    )


def _modes(model: LTIModel) -> Modes:
    A, B, C, _, E = model.to_abcde_matrices(format="dense")
    return Modes.of(A, B, C, E)
