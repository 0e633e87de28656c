"""A record together with the run that made it, which no file keeps."""

from dataclasses import dataclass

from lrtan_sparse.errors import InputError
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.result.linear_system import LinearSystem
from lrtan_sparse.transforms.transform import ResponseTransform


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(LinearSystem):
    """What the driver found, and how to put it in the user's terms. A loaded model has neither."""

    _run: Reduction | None = None
    _transforms: tuple[ResponseTransform, ...] = ()
    _warnings: tuple[str, ...] = ()
    _steps: tuple[str, ...] = ()  # of the route, up to the surrogate
    _has_power_ports: bool = False  # whether each input times its output is a power

    def _of_the_run(self, wish: str) -> Reduction:
        if self._run is None:
            raise InputError(
                f"{wish} needs the run itself, and this model was loaded. Call reduce again: "
                "with the run's checkpoint, that repeats little of the work."
            )
        return self._run
