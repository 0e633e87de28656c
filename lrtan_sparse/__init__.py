"""Model reduction of large sparse systems by tangential interpolation."""

from lrtan_sparse.api import reduce
from lrtan_sparse.errors import InputError, SolverError
from lrtan_sparse.formats.load import load_model
from lrtan_sparse.model import Model
from lrtan_sparse.result import ReducedModel

__all__ = ["InputError", "Model", "ReducedModel", "SolverError", "load_model", "reduce"]
