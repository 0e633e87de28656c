"""Outputs that drive inputs. Their assembly is of first order, whatever its parts are."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as spla

from lrtan_sparse import tuning
from lrtan_sparse.assembly.pieces import Piece
from lrtan_sparse.assembly.settings import Signal
from lrtan_sparse.errors import InputError
from lrtan_sparse.schema import suggestion


def place_of(name: str, names: Sequence[str], kind: str) -> int:
    """Among names of the form PART.NAME. The part may be left out where that leaves no doubt."""
    found = [k for k, one in enumerate(names) if one == name]
    found = found or [k for k, one in enumerate(names) if one.partition(".")[2] == name]
    if len(found) > 1:
        raise InputError(f"'{name}' could be '{names[found[0]]}' or '{names[found[1]]}'.")
    if not found:
        raise InputError(f"there is no {kind} '{name}'. {suggestion(name, names)}")
    return found[0]


def by_equal_names(inputs: Sequence[str], outputs: Sequence[str]) -> list[Signal]:
    """Each output drives the other parts' inputs of its name."""
    split = [[name.partition(".")[::2] for name in names] for names in (inputs, outputs)]
    return [
        Signal(output=f"{source}.{name}", input=f"{target}.{name}", gain=1.0)
        for target, name in split[0]
        for source, other in split[1]
        if name == other and source != target
    ]


def first_order(whole: Piece, is_structure: Any) -> Piece:
    """With velocities after all unknowns. `is_structure` marks the rows of second order."""
    pick = sp.eye_array(whole.size, format="csr")[np.flatnonzero(is_structure)]
    keep = sp.diags_array(1.0 * ~is_structure)
    K, M, damping = (pick @ X for X in (whole.K, whole.M @ pick.T, whole.damping @ pick.T))
    (C, Cv, Ca), B, D = whole.outputs, pick @ whole.B, whole.D
    Cv = Cv @ pick.T
    if Ca.count_nonzero():
        try:
            Z = sp.csr_array(spla.splu(sp.csc_array(M.T)).solve((pick @ Ca.T).toarray()).T)
        except RuntimeError:
            raise InputError(
                "With signals, an output of acceleration needs a mass on every unknown. "
                "Reduce that part first."
            ) from None
        C, Cv, D = C - Z @ K, Cv - Z @ damping, D + (Z @ B).toarray()
    return replace(
        whole,
        is_structure=False,
        K=sp.block_array([[keep @ whole.K, -pick.T], [K, damping]], format="csr"),
        M=sp.block_diag([keep @ whole.M + pick.T @ pick, M], format="csr"),
        B=sp.vstack([keep @ whole.B, B], format="csr"),
        outputs=[sp.hstack([C, Cv], format="csr")],
        D=D,
    )


def closed(whole: Piece, signals: Sequence[Signal]) -> Piece:
    """With u = F y + w. All ports stay, and each input then stands for its w."""
    F = np.zeros(whole.D.T.shape)
    for one in signals:
        try:
            row = place_of(one.input, whole.input_names, "input")
            F[row, place_of(one.output, whole.output_names, "output")] += one.gain
        except InputError as error:
            raise InputError(f"The signal from '{one.output}' to '{one.input}': {error}") from None
    loop = F @ whole.D
    if (abs(1 - np.linalg.eigvals(loop)) <= tuning.NOISE).any():
        pairs = ", ".join(f"'{one.output}' to '{one.input}'" for one in signals)
        raise InputError(f"The signals {pairs} form a loop of feedthroughs that has no solution.")
    through = np.linalg.inv(np.eye(len(F)) - loop)
    C, feedback = whole.outputs[0], sp.csr_array(through @ F) @ whole.outputs[0]
    return replace(
        whole,
        K=whole.K - whole.B @ feedback,
        B=whole.B @ sp.csr_array(through),
        outputs=[C + sp.csr_array(whole.D) @ feedback],
        D=whole.D @ through,
    )
