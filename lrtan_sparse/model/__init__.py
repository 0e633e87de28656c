"""The large model, and the checks of its matrices."""

from lrtan_sparse.model.checks import OUTPUTS, Array
from lrtan_sparse.model.model import Model

__all__ = ["OUTPUTS", "Array", "Model"]
