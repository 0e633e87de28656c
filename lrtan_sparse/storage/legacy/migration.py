"""Reading the parts of a checkpoint of format 1 as those of format 2."""

from typing import Any

import numpy as np

from lrtan_sparse.checkpoint import Tall
from lrtan_sparse.parallel.ranks import Ranks

Parts = dict[str, dict[str, Any]]


def from_format_1(parts: Parts, is_second_order: bool, ranks: Ranks) -> Parts:
    """Collective. The parts that are not named here are the same in both formats."""
    parts = dict(parts)
    if target := parts.pop("pursuit", None):  # the name under which format 1 stores it
        parts["target"] = {key: target[key] for key in ("request", "accuracy")}
    if "adi" in parts:
        parts["adi"] = _adi(parts["adi"])
    if (band := parts.pop("band", None)) and len(band["frequencies"]):
        parts["projection"] = _projection(band, is_second_order, ranks)
    return parts


def _adi(old: dict[str, Any]) -> dict[str, Any]:
    kept = "sizes", "S", "Bs", "CZ", "W", "V", "Y", "residuals", "spectrum", "real_spectrum"
    ritz = {key: old[key] for key in ("ritz_blocks", "ritz_columns") if key in old}
    sizes = old["sizes"].astype(int)
    blocks = np.split(old["S"], np.cumsum(sizes**2))
    planned = np.repeat(old["shifts"], old["repeats"].astype(int))
    taken = min(old["taken"], old["repeats"][0]) if len(planned) else 0
    return (
        {key: old[key] for key in kept}
        | ritz
        | {
            "shifts": np.array(
                [_shift(S.reshape(k, k)) for k, S in zip(sizes, blocks, strict=False)]
            ),
            "planned_shifts": planned[taken:],
            "solve_accuracy": float(old["accuracies"][2]) if old["inexact"] else 0.0,
        }
    )


def _shift(S: np.ndarray) -> complex:
    """The poles of a step's block of S are the mirror images of its shift."""
    poles = np.linalg.eigvals(S[:2, :2])
    return complex(-poles[poles.imag.argmax()].conjugate())


def _projection(old: dict[str, Any], is_second_order: bool, ranks: Ranks) -> dict[str, Any]:
    V = old["basis"].rows
    is_kept = np.ones(V.shape[1], bool)
    if is_second_order:  # each column stood once among the positions and once among the velocities
        is_kept = ranks.sum(abs(V[::2]).sum(axis=0)) > 0
        V = V[::2, is_kept]
    # Each change was the error of the projection before it, so it errs on the high side.
    rounds = [
        (np.count_nonzero(is_kept[:k]), error)
        for k, error in zip(old["columns"].astype(int), old["changes"], strict=True)
    ]
    columns, errors = zip(*rounds or [(V.shape[1], np.inf)], strict=True)
    return {
        "basis": Tall(np.asfortranarray(V)),
        "shifts": 1j * old["frequencies"][-1:],
        "undamped": np.array([is_second_order and not np.iscomplexobj(V)]),
        "first_columns": np.array(columns[-1:]),
        "columns": np.array(columns),
        "errors": np.array(errors),
        "is_stiff": is_second_order,  # not recorded, and long doubles do no harm
        "rigid_modes": 0,  # they were not set apart
        "least_damping": 0.0,
    }
