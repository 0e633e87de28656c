"""Model reduction of large sparse systems by tangential interpolation.

Make a `Model` from matrices, or from files with `load_model`. `reduce` turns it into a
`ReducedModel`, and `connect` joins models into one. Bad input raises `InputError`, and a solver
that fails `SolverError`.

The examples in the docstrings take these names as imported, and NumPy as np.

Examples
--------
>>> model = Model(np.diag(-np.arange(1, 101)), B=np.ones(100), C=np.ones(100))
>>> rom = reduce(model, order=8)
>>> rom.order, rom.relative_h2_error < 1e-2
(8, True)
"""

from importlib import import_module

from lrtan_sparse.errors import InputError, SolverError

__all__ = ["InputError", "Model", "ReducedModel", "SolverError", "connect", "load_model", "reduce"]

# These take a second to import, so they come on first use: the command must set up Ctrl-C before.
_MODULES = {
    "Model": "model",
    "ReducedModel": "result",
    "connect": "assembly.connect",
    "load_model": "formats.load",
    "reduce": "api",
}

TYPE_CHECKING = False  # type checkers know the name, and `typing` is slow to import too
if TYPE_CHECKING:
    from lrtan_sparse.api import reduce
    from lrtan_sparse.assembly.connect import connect
    from lrtan_sparse.formats.load import load_model
    from lrtan_sparse.model import Model
    from lrtan_sparse.result import ReducedModel
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        globals()[name] = getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
