"""Records of small dense models, and their transfer functions by plain solves."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from lrtan_sparse.dense.points import Point
from lrtan_sparse.entries import Check, HistoryEntry, WorstChannel
from lrtan_sparse.record import Record
from lrtan_sparse.report.page import render
from lrtan_sparse.report.transfer import Function, Transfer, modes_of
from lrtan_sparse.solvers.methods import Counts
from lrtan_sparse.surrogates.surrogate import Residual

FIGURES = ["map", "bode", "gain", "error", "order", "poles", "step", "convergence", "time"]
HOSTILE = (
    "</title></svg><script>document.title='ran'</script><img src=x onerror=alert(1)>\"'{{7*7}}"
)
NAMES = ("_private", "$x^2$ & $\\frac", "température 温度 " + "long" * 60, HOSTILE)


def record_of(A, B, C, D=None, *, band=None, shift=0.0, tolerance=1e-2, norm=None, **fields):
    A, B, C = (np.atleast_2d(matrix) + 0.0 for matrix in (A, B, C))
    poles = np.linalg.eigvals(A)
    errors = fields.get("channel_errors", np.full((len(C), B.shape[1]), 3e-3))
    worst = WorstChannel.among(errors[None], np.array([2.0]))
    by_channel = {"channel_error": worst, "pointwise_error": replace(worst, error=8e-3)}
    if fields.get("unstable_poles", poles).real.all() and not (shift or (band and band[0])):
        by_channel["steady_state_error"] = WorstChannel(1e-9, 0, 0, 0.0)
    plain = {
        "channel_errors": errors,
        "worst_channels": by_channel,
        "converged": True,
        "exact": False,
        "relative_h2_error": 2e-3,
        "peak_error": 5e-3,
        "peak_frequency": 2.0,
        "notes": (),
        "unstable_poles": poles[poles.real >= 0],
        "points": (Point(shift + 1.5j, np.ones((len(C), 1))),),
        "history": (HistoryEntry(0, 1.0, 1.0), HistoryEntry(len(A), 1e-6, 2e-3)),
        "checks": (Check(2.0, 5e-3, 4e-3),),
        "gramian": "band" if band else "adi",
        "convergence": (Residual(2, 0.1), Residual(4, 1e-6)),
        "engine": "scipy",
        "ranks": 1,
        "seconds": 4.0,
        "timings": {"ADI": 2.0, "points": 1.0},
        "counts": Counts(3, 12),
        "settings": {
            "gramian": "band" if band else "auto",
            "band": band,
            "shift": shift,
            "tolerance": tolerance,
            "norm": norm,
        },
        "versions": {"numpy": "1.2.3"},
    }
    D = np.zeros((len(C), B.shape[1])) if D is None else np.atleast_2d(D)
    return Record(A=A, B=B, C=C, D=D, **plain | fields)


def transfer(A, B, C, D=0.0):
    return lambda s: C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B[None]) + D


def large_of(A, B, C, D=0.0):
    """As the report takes a large model, but by plain solves."""
    part = Function(transfer(A, B, C, D), np.linalg.eigvals(A))
    return Transfer((part,), np.zeros((len(C), B.shape[1])))


def reduced_of(record):
    return Transfer(modes_of(record), record.D)


def with_axis_poles(A, B, C, D=None, *, rigid=1, undamped=(), **fields):
    """The record of a model with rigid-body modes and undamped ones before these states."""
    blocks = [[[0, 1], [0, 0]]] * rigid + [[[0, w], [-w, 0]] for w in undamped]
    poles = np.r_[np.zeros(2 * rigid), np.kron(undamped, [1j, -1j])]
    drives = np.tile([[0], [1]], (len(blocks), B.shape[1]))
    sensors = np.tile([1, 0], (len(C), len(blocks)))
    A, B, C = la.block_diag(*blocks, A), np.vstack([drives, B]), np.hstack([sensors, C])
    return record_of(A, B, C, D, unstable_poles=np.sort(poles + 0j)[::-1], **fields)


def diffusion(n=5, p=2, q=2):
    """A, B and C with real poles from −0.1 to −100."""
    rng = np.random.default_rng(0)
    return -np.diag(np.geomspace(0.1, 100, n)), rng.normal(size=(n, q)), rng.normal(size=(p, n))


def modes(frequencies, damping):
    """A, B and C of the sum of ω² / (s² + 2ζωs + ω²)."""
    A = la.block_diag(*[[[0, w], [-w, -2 * damping * w]] for w in frequencies])
    B = np.kron(frequencies, [0.0, 1.0])[:, None]
    return A, B, np.tile([1.0, 0.0], (1, len(frequencies)))


def page_of(record, large=None, config=None, title="model.yaml"):
    large = large or reduced_of(replace(record, C=1.002 * record.C))
    return render(record, large, config or {"reduction": {"order": 5}}, title)


def hostile_page():
    """A page with awkward text in every place that takes any."""
    record = record_of(
        *diffusion(p=4, q=4),
        input_names=NAMES,
        output_names=NAMES,
        notes=NAMES,
        engine=HOSTILE,
        versions={HOSTILE: HOSTILE},
    )
    config = {HOSTILE: {name: {name: [name]} for name in NAMES}, "output": HOSTILE}
    return page_of(record, config=config, title=HOSTILE)
