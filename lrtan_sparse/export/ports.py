"""What an export knows of the inputs and outputs, and which models it takes."""

from dataclasses import dataclass

import numpy as np

from lrtan_sparse.dense.parametric import AffineModel
from lrtan_sparse.errors import InputError
from lrtan_sparse.progress import channels, counted


@dataclass(frozen=True)
class Ports:
    """The names that the user chose, if any, and whether C = Bᵀ in the large model."""

    input_names: tuple[str, ...] = ()
    output_names: tuple[str, ...] = ()
    collocated: bool = False


def complex_model(target: str) -> InputError:
    return InputError(
        f"A complex model cannot be exported as {target}, whose signals are real. "
        "Reduce a real model, with the real and imaginary parts as separate signals."
    )


def exportable(model: AffineModel, ports: Ports, target: str) -> AffineModel:
    """The model in real doubles. Raises `InputError` if it cannot become the `target`."""
    matrices = [model.E, model.A, model.B, model.C, model.D]
    if any(matrix.imag.any() for matrix in matrices):
        raise complex_model(target)
    ranges = [(parameter.low, parameter.high) for parameter in model.parameters]
    if not all(np.isfinite(numbers).all() for numbers in (*matrices, np.array(ranges))):
        raise InputError(f"A model with NaN or an infinite value cannot be exported as {target}.")
    outputs, inputs = model.D.shape
    has = f"the model has {channels(inputs, outputs)}"
    for kind, names, count in (
        ("input", ports.input_names, inputs),
        ("output", ports.output_names, outputs),
    ):
        if len(names) not in (0, count):
            raise InputError(f"{kind}_names has {counted(len(names), 'name')}, but {has}.")
    if ports.collocated and inputs != outputs:
        raise InputError(f"Collocated ports need an output for each input, but {has}.")
    E, A, B, C, D = (np.array(matrix.real, float) for matrix in matrices)
    return AffineModel(E, A, B, C, D, model.parameters)
