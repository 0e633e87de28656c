"""Choosing between the dense Gramian and ADI."""

from lrtan_sparse.gramian.dense import DenseGramian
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
    if name == "dense" or (name == "auto" and n <= quicker_below):
        return DenseGramian(system)
    if name == "auto" and n <= _DENSE_AS_RESCUE:
        return _AdiThenDense(system, AdiGramian(system, most_unstable, finest, columns=n))
    return AdiGramian(system, most_unstable, finest)


class _AdiThenDense:
    """ADI for as long as its factor has fewer columns than the dense one would."""

    def __init__(self, system: System, adi: Gramian) -> None:
        self._system, self._gramian = system, adi

    def factor(self, accuracy: float) -> Factor:
        factor = self._gramian.factor(accuracy)
        if factor.gave_up:
            self._gramian = DenseGramian(self._system)
            return self._gramian.factor(accuracy)
        return factor
