"""What the form of a large model's matrices says of its physics. It takes no solve. Collective."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse.errors import InputError, no_structure
from lrtan_sparse.model import OUTPUTS
from lrtan_sparse.parallel.blocks import Layout
from lrtan_sparse.parallel.exchange import is_symmetric
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parameters import Parameter
from lrtan_sparse.tuning.solvers import ASSEMBLY_ROUNDING


@dataclass(frozen=True)
class Form:
    """Definiteness is judged by the diagonals alone."""

    is_structure: bool
    is_undamped: bool
    is_dissipative: bool
    is_passive: bool
    parameters: tuple[Parameter, ...]

    @classmethod
    def of(cls, local: LocalModel, ranks: Ranks) -> "Form":
        is_structure, is_dissipative = local.is_second_order, True
        try:
            require_structure(local, ranks)
        except InputError:
            is_dissipative = False
        is_passive = is_dissipative and has_power_ports(local, ranks)
        is_undamped = local.lacks_damping(ranks)
        return cls(is_structure, is_undamped, is_dissipative, is_passive, local.parameters)


def has_power_ports(local: LocalModel, ranks: Ranks) -> bool:
    """Whether each input times its output is a power."""
    return collocated_output(local, ranks) == ("Cv" if local.is_second_order else "C")


def collocated_output(local: LocalModel, ranks: Ranks) -> str | None:
    """The name of the model's only kind of output, if that matrix is B*."""
    layout, B = Layout.of(ranks, len(local.states)), local.tall["B"]
    given = [name for name in OUTPUTS if name in local.tall]
    used = [name for name in given if not ranks.all(not local.tall[name].any())]
    if len(used) != 1 or len(local.D) != B.shape[1]:
        return None
    gaps = layout.peaks(local.tall[used[0]] - B.conj())
    return used[0] if (gaps <= ASSEMBLY_ROUNDING * layout.peaks(B)).all() else None


def require_structure(local: LocalModel, ranks: Ranks) -> None:
    """Refuse a model that a congruence has nothing to keep of. Its projection is tested too."""
    layout, square = Layout.of(ranks, len(local.states)), local.square
    if is_complex(local, ranks):
        raise no_structure("it is complex")
    for name in ("M", "K") if local.is_second_order else ("E",):
        if not is_symmetric(layout, square[name]):
            raise no_structure(f"{name} is not symmetric")
    for name in ("M", "K", "damping") if local.is_second_order else ("E", "A"):
        diagonal = square[name].diagonal(layout.first) * (-1 if name == "A" else 1)
        if not ranks.all((diagonal >= 0).all()):
            sign = "positive" if name == "A" else "negative"
            raise no_structure(f"{name} has a {sign} entry on its diagonal")
    if not (
        local.is_second_order
        or collocated_output(local, ranks)
        or is_symmetric(layout, square["A"])
    ):
        raise no_structure("A is not symmetric, and C is not Bᵀ")


def lost_structure(reason: str, has_band: bool) -> InputError:
    remedy = "Add damping, or set reduction.shift to a small positive rate."
    if not (has_band or "axis" in reason):
        remedy = "Set reduction.gramian to 'band', and what matters as reduction.band."
    return InputError(f"keep_structure cannot reduce this model, since {reason}. {remedy}")


def is_complex(local: LocalModel, ranks: Ranks) -> bool:
    entries = [*(M.data for M in local.square.values()), *local.tall.values(), local.D]
    return not ranks.all(not any(map(np.iscomplexobj, entries)))
