"""rom_structured.mat: a reduced model under the names that the large one's matrices have."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lrtan_sparse.dense.parametric import Parametric
from lrtan_sparse.dense.structured import TERMS, Structured
from lrtan_sparse.model import OUTPUTS, Array
from lrtan_sparse.parameters import Parameter, term_name
from lrtan_sparse.record import Record

STRUCTURED = "rom_structured.mat"


def structured_matrices(record: Record) -> dict[str, Any] | None:
    """By their names, if the result is to have that file."""
    if (small := record._parametric) is not None:
        found, names = _matrices(replace(small.constant, ratio=0.0)), TERMS[small.constant.degree]
        if small.constant.ratio:  # no matrices stand for it at all values
            del found["damping"]
            found["ratio"] = small.constant.ratio
        for parameter, slope in zip(small.parameters, small.slopes, strict=True):
            terms = {name: X for name, X in zip(names, slope, strict=True) if X.any()}
            terms = terms or {names[-1]: slope[-1]}
            found |= {term_name(name, parameter.name): X for name, X in terms.items()}
        return found
    if (model := record._structured) is None or not (
        record.settings.get("keep_structure") or record.interface
    ):
        return None
    return _matrices(model)


def _matrices(model: Structured) -> dict[str, Any]:
    outputs = dict(zip(OUTPUTS, model.outputs, strict=False))
    used = {name: C for name, C in outputs.items() if C.any()} or {"C": outputs["C"]}
    terms = dict(zip(TERMS[model.degree], model.damped_terms, strict=True))
    return terms | {"B": model.B, **used, "D": model.D}


def structured_fields(matrices: Mapping[str, Array], ranges: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a `Record`, from the variables of that file and the ranges of any parameters."""
    degree, B, D = 1 if "A" in matrices else 2, matrices["B"], matrices["D"]
    if ratio := np.asarray(matrices.get("ratio", 0.0)).item():
        matrices = {**matrices, "damping": 0 * matrices["M"]}
    terms, none = np.array([matrices[name] for name in TERMS[degree]]), np.zeros((len(D), len(B)))
    outputs = [matrices.get(name, none) for name in OUTPUTS[: 3 if "Ca" in matrices else degree]]
    model = Structured(terms, B, np.array(outputs), ratio, D=D)
    if not ranges:
        return {"_structured": model}
    slopes = [
        [matrices.get(term_name(name, parameter), 0 * terms[0]) for name in TERMS[degree]]
        for parameter in ranges
    ]
    parameters = tuple(Parameter(name, *ends) for name, ends in ranges.items())
    small = Parametric(model, np.array(slopes), parameters)
    return {"_structured": small.middle, "_parametric": small}
