"""What MUMPS's error codes mean, and what helps. INFOG(1) is the same on all ranks."""

from typing import Any

from lrtan_sparse import tuning
from lrtan_sparse.solvers.backend import Breakdown
from lrtan_sparse.solvers.petsc.options import DIRECT

_SHORT_OF_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
_NOT_ALLOCATED = {-5, -7, -13}
_SINGULAR = {-6: "structurally singular", -10: "singular"}
_OVER_THE_LIMIT = -19
# The entry of INFOG that estimates the MB of the fullest rank: by out-of-core, and by low-rank.
_ESTIMATES = {(False, False): 16, (True, False): 26, (False, True): 36, (True, True): 38}
_OPTION = f"-{DIRECT}mat_mumps_"
_ELSEWHERE = "use more nodes, or solver.method: iterative"


def failure(factors: Any) -> Breakdown | None:
    """Why the last call on a factor matrix failed, if it did."""
    if (code := factors.getMumpsInfog(1)) >= 0:
        return None
    margin, limit = factors.getMumpsIcntl(14), factors.getMumpsIcntl(23)
    if limit > 0 and code in {_OVER_THE_LIMIT, *_SHORT_OF_WORKSPACE}:
        meaning = f"out of workspace within the {limit} MB a rank that {_OPTION}icntl_23 allows"
        meaning += f". Raise that, {_ELSEWHERE}"
    elif code in _SHORT_OF_WORKSPACE:
        meaning = f"out of workspace at {margin}% above its estimate"
        meaning += f". Raise {_OPTION}icntl_14, {_ELSEWHERE}"
    elif code in _NOT_ALLOCATED:
        meaning = f"out of memory. {_needs_and_remedies(factors)}"
    else:
        meaning = _SINGULAR.get(code, f"with INFOG(2) = {factors.getMumpsInfog(2)}: see its manual")
    return Breakdown(f"MUMPS error {code}, {meaning}", code in _SINGULAR, code in _NOT_ALLOCATED)


def refusal(factors: Any, free: float) -> Breakdown | None:
    """After the analysis: the error for factors that will not fit into `free` bytes a rank."""
    if _bytes_needed(factors) <= free:
        return None
    reason = f"The model does not fit in memory: each rank has {free / 1e9:.2g} GB free."
    return Breakdown(f"{reason} {_needs_and_remedies(factors)}", out_of_memory=True)


def _bytes_needed(factors: Any) -> float:
    """MUMPS's estimate for the fullest rank, under the options in force."""
    out_of_core, low_rank = factors.getMumpsIcntl(22) > 0, factors.getMumpsIcntl(35) in (1, 2)
    return 1e6 * factors.getMumpsInfog(_ESTIMATES[out_of_core, low_rank])


def _needs_and_remedies(factors: Any) -> str:
    on_disk = 1e6 * factors.getMumpsInfog(_ESTIMATES[True, False])
    return (
        f"Its factors need {_bytes_needed(factors) / 1e9:.2g} GB a rank. Use more ranks on more "
        f"nodes, or let MUMPS work out of core with {_OPTION}icntl_22 1, which needs "
        f"{on_disk / 1e9:.2g} GB a rank, or give it low-rank factors with "
        f"{_OPTION}icntl_35 2 {_OPTION}cntl_7 1e-12."
    )


def wider_margin(factors: Any) -> int | None:
    """The ICNTL(14) for another attempt, where more workspace may help."""
    margin = factors.getMumpsIcntl(14)
    helps = factors.getMumpsInfog(1) in _SHORT_OF_WORKSPACE and margin <= tuning.MOST_WORKSPACE
    return tuning.WORKSPACE_GROWTH * max(margin, tuning.LEAST_WORKSPACE) if helps else None
