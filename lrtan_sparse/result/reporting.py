"""Drawing a result's report, which needs the large model's response from the run."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lrtan_sparse.components.modes import FreeModes
from lrtan_sparse.model import Array
from lrtan_sparse.progress import log, warn
from lrtan_sparse.report.transfer import Function, Transfer
from lrtan_sparse.result.assembly import Outcome
from lrtan_sparse.storage.atomic import write_together
from lrtan_sparse.transforms.transform import Dual, Shift


def large_response(result: Outcome) -> Callable[[Array], Array]:
    result._of_the_run("The large model's response")
    assert result._large is not None
    return result._large


def large_model(result: Outcome) -> Transfer:
    """`large_response` in the form that lets the report evaluate it quickly."""
    if isinstance(result._large, FreeModes):
        return Transfer((result._large,), np.zeros(result.D.shape))
    run = result._of_the_run("The large model's response")
    samples = run.norms.channels.omega, run.norms.channels.values
    large = Transfer.of_surrogate(run.surrogate, samples)
    for transform in result._transforms:
        if isinstance(transform, Shift):
            large = replace(large, shift=large.shift + transform.sigma)
        elif isinstance(transform, Dual):
            large = replace(large, is_transposed=not large.is_transposed)
        else:  # only the transform itself knows how to take its change back
            whole = Function(large_response(result), large.poles, large.cost)
            return Transfer((whole,), np.zeros(result.D.shape))
    return large


def write_report(folder: Path, result: Outcome, config: Mapping[str, Any], title: str) -> bool:
    """Returns whether there is a report now. A failure is only a warning: the model is safe."""
    path = folder / "report.html"
    try:
        log.debug("Report: drawing")
        from lrtan_sparse.report.page import render  # slow to import

        page = render(result, large_model(result), config, title)
        write_together({path: page.encode(errors="replace")})
    except Exception as error:
        warn("The model is written, but no report: %s", str(error) or repr(error))
        return False
    return True
