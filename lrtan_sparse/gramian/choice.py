"""Choosing between the dense Gramian and ADI."""

from contextlib import suppress

from lrtan_sparse.gramian.dense import DenseGramian, TooStiff
from lrtan_sparse.gramian.factor import Factor, Gramian
from lrtan_sparse.gramian.lowrank import AdiGramian
from lrtan_sparse.linalg.system import System

# Up to these sizes a Schur form takes less time than ADI, which is quickest on real spectra.
_DENSE_FOR_DIFFUSION = 300
_DENSE_OTHERWISE = 700
_DENSE_AS_RESCUE = 3000


def choose_gramian(name: str, system: System, most_unstable: int, finest: float) -> Gramian:
    """Collective."""
    n = system.layout.size
    quicker_below = _DENSE_FOR_DIFFUSION if system.pencil.looks_definite else _DENSE_OTHERWISE
    if name == "dense":
        return DenseGramian(system)
    if name == "auto" and n <= quicker_below:
        with suppress(TooStiff):
            return DenseGramian(system)
    if name == "auto" and n <= _DENSE_AS_RESCUE:
        return _AdiThenDense(system, AdiGramian(system, most_unstable, finest))
    return AdiGramian(system, most_unstable, finest)


class _AdiThenDense:
    """ADI for as long as its factor has fewer columns than the dense one would."""

    def __init__(self, system: System, adi: AdiGramian) -> None:
        self._system, self._adi = system, adi
        self._columns: int | None = system.layout.size

    def factor(self, accuracy: float) -> Factor:
        factor = self._adi.factor(accuracy, self._columns)
        if not factor.gave_up or self._columns is None:
            return factor
        try:
            return DenseGramian(self._system).factor(accuracy)
        except TooStiff:
            self._columns = None
            return self._adi.factor(accuracy)
