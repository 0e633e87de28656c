"""A job's model on its way through the transforms, and the routes around what stops a method."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from lrtan_sparse import method
from lrtan_sparse.checkpoint import Checkpoint
from lrtan_sparse.driver import drive
from lrtan_sparse.errors import InputError
from lrtan_sparse.model import Array
from lrtan_sparse.parallel.local_model import LocalModel
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.parametric import driver as parametric
from lrtan_sparse.parametric.limits import check_parametric
from lrtan_sparse.progress import Stopwatch, channels, counted, log
from lrtan_sparse.reduction import Reduction
from lrtan_sparse.settings import ReductionSettings, SolverSettings
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.form import (
    Form,
    collocated_output,
    has_power_ports,
    lost_structure,
    require_structure,
)
from lrtan_sparse.solvers.methods import Counts
from lrtan_sparse.solvers.shifted import SingularPencil
from lrtan_sparse.solvers.sign import check_sign
from lrtan_sparse.solvers.system import PolynomialSystem, System, open_as_given, open_system
from lrtan_sparse.storage.checkpoint import open_checkpoint
from lrtan_sparse.storage.identity import Source
from lrtan_sparse.surrogates.axis import AxisPart
from lrtan_sparse.surrogates.projection.rigid import Rigid
from lrtan_sparse.surrogates.spectrum import PoleOnAxis
from lrtan_sparse.surrogates.surrogate import Unsuitable
from lrtan_sparse.transforms import structures
from lrtan_sparse.transforms.dirichlet import Dirichlet
from lrtan_sparse.transforms.dual import Dual
from lrtan_sparse.transforms.equilibration import Aim, Equilibration
from lrtan_sparse.transforms.gauge import gauged
from lrtan_sparse.transforms.partition import Partition
from lrtan_sparse.transforms.shift import Shift
from lrtan_sparse.transforms.transform import ResponseTransform, StateTransform
from lrtan_sparse.transforms.undamped import NOT_HEAT, Undamped, is_undamped

_MOST_ON_AXIS = 12  # frequencies of poles: the work starts again for each


@dataclass(frozen=True)
class Request:
    """`read` hands each rank its rows of the model."""

    read: Callable[[], LocalModel]
    settings: ReductionSettings
    solver: SolverSettings
    ranks: Ranks
    checkpoint: Path | None = None  # a folder
    source: Source | None = None  # of a model that is assembled from a mesh


@dataclass(frozen=True)
class Route:
    """What a run has found out about its model. A checkpoint holds it."""

    linearised: bool = False  # a structure cannot be projected in its own terms
    undamped: bool = False  # its lightly damped twin is reduced
    gauged: bool = False  # the pencil is singular
    on_axis: tuple[float, ...] = ()  # the frequencies of poles that are split off


class Work:
    """Collective throughout."""

    def __init__(self, job: Request, engine: Engine) -> None:
        self._job, self._engine, settings, ranks = job, engine, job.settings, job.ranks
        local = given = job.read()
        size = int(ranks.sum(len(local.states)))
        self.of_states: list[StateTransform] = [Dirichlet(ranks), Partition(engine, ranks)]
        local = self._transformed(local)
        check_sign(local, ranks, method.most_unstable_poles(settings, size))
        structures.check_damping(local, ranks)
        if settings.keep_structure:
            require_structure(local, ranks)
        if local.parameters:
            check_parametric(local, settings, ranks)
        self.ports = {
            "collocated": bool(collocated_output(local, ranks)),
            "_has_power_ports": has_power_ports(local, ranks),
        }
        self._dual = dual = method.prefers_dual(settings, local)
        self.checkpoint = open_checkpoint(
            job.checkpoint, ranks, given, local, settings, job.solver, dual=dual, source=job.source
        )
        del given  # or a second copy of the rows would stay in memory
        aim = Aim(settings.error_band, settings.keep_structure or bool(local.parameters))
        self.of_states.append(Equilibration(engine, ranks, self.checkpoint, aim))
        self._local: LocalModel | None = self.of_states[-1].apply(local)
        self._is_undamped = not settings.shift and is_undamped(local, ranks)
        if self._is_undamped:
            log.info("There is no damping. %s", NOT_HEAT)
        # A band may lie between the resonances, and then needs no twin.
        self._route = Route(undamped=self._is_undamped and not settings.error_band)
        if saved := self.checkpoint.follow("route", lambda: asdict(self._route)):
            self._route = Route(**{**saved, "on_axis": tuple(saved["on_axis"].tolist())})
        self.names = {"input_names": local.input_names, "output_names": local.output_names}
        self.counts, self.notes = Counts(), list[str]()
        self.of_response: list[ResponseTransform] = []

    def _transformed(self, local: LocalModel) -> LocalModel:
        for transform in self.of_states:
            local = transform.apply(local)
        return local

    def form(self) -> Form:
        """Before `open`, which may let go of the rows."""
        assert self._local is not None
        return Form.of(self._local, self._job.ranks)

    def open(self) -> tuple[PolynomialSystem, method.Given]:
        job, settings, route = self._job, self._job.settings, self._route
        local, ranks = self._local or self._transformed(job.read()), job.ranks
        if local.parameters:
            system = self._system(local, True, self.checkpoint)
            log.info(
                "Model: %s, %s", counted(system.order, "state"), channels(*local.D.shape[::-1])
            )
            return system, method.Given(local.port_sizes(ranks), local.omitted, True, True)
        self._local = local if local.is_second_order else None  # its pencil shares the rows anyway
        projects = route.undamped or method.projects(settings, local, self.checkpoint)
        as_given = projects and not route.linearised
        projects = as_given or settings.error_band is not None
        if route.gauged:
            local = gauged(local, ranks, lambda one: self._system(one, True, Checkpoint()))
        rewrites_outputs = "Ca" in local.tall and not (as_given and settings.error_band)
        if local.ratio and (rewrites_outputs or not as_given):
            local = structures.with_damping_matrix(local, ranks)
        if rewrites_outputs:
            local = structures.without_accelerations(local, self._engine, ranks)
        self.of_response = [Shift(settings.shift)] * bool(settings.shift)
        self.of_response += [Dual()] * (self._dual and not projects) + [Undamped()] * route.undamped
        for transform in self.of_response:
            local = transform.apply(local)
        system = self._system(local, as_given, self.checkpoint)
        log.info("Model: %s, %s", counted(system.order, "state"), channels(*local.D.shape[::-1]))
        congruent = route.undamped or settings.keep_structure
        return system, method.Given(local.port_sizes(ranks), local.omitted, projects, congruent)

    def _system(
        self, local: LocalModel, as_given: bool, checkpoint: Checkpoint
    ) -> PolynomialSystem:
        given = local, self._engine, self._job.ranks, self._job.solver.method, checkpoint
        system = open_as_given(*given) if as_given else open_system(*given)
        system.solver.counts, system.solver.notes = self.counts, self.notes
        return system

    def _plain_system(self, local: LocalModel) -> PolynomialSystem:
        return self._system(local, True, Checkpoint())

    def reduce(self, stage: Stopwatch) -> tuple[Reduction, Array | None]:
        while True:
            with stage("model"):
                system, given = self.open()
            try:
                with system:
                    log.info("Solver: %s", system.solver.plan)
                    if self._local and self._local.parameters:
                        parts = self._local, system, self._plain_system, self._job.settings
                        return parametric.drive(*parts, stage)
                    if isinstance(system, System):
                        return self._around_axis(system, given, stage)
                    return drive(system, method.of(self._job.settings, system, given), stage)
            except (PoleOnAxis, Unsuitable, SingularPencil) as obstacle:
                self._take(self._route_around(obstacle, system))

    def _around_axis(
        self, system: System, given: method.Given, stage: Stopwatch
    ) -> tuple[Reduction, Array | None]:
        settings, part = self._job.settings, AxisPart.none(system)
        new = self._route.on_axis
        while True:
            with stage("spectrum"):
                for omega in new:
                    part = part.with_poles_at(omega)
            try:
                return drive(part.rest, method.of(settings, part.rest, given, part), stage)
            except PoleOnAxis as pole:
                known, new = self._route.on_axis, (pole.frequency,)
                if settings.shift or len(known) == _MOST_ON_AXIS or pole.frequency in known:
                    raise
            self._take(replace(self._route, on_axis=(*known, *new)))

    def _route_around(self, obstacle: Exception, system: PolynomialSystem) -> Route:
        """Or else the obstacle is raised, in the user's terms."""
        route, shift = self._route, self._job.settings.shift
        if isinstance(obstacle, SingularPencil):
            if route.gauged:
                raise obstacle
            return replace(route, gauged=True, on_axis=())
        if isinstance(obstacle, PoleOnAxis):
            if self._is_undamped and not (route.undamped or route.linearised):
                return Route(undamped=True, gauged=route.gauged)
            if shift or isinstance(system, System):
                raise InputError(obstacle.explained(shift, system.is_real)) from None
            obstacle = Unsuitable("a pole is on the imaginary axis")
        if route.undamped and not (self._job.settings.error_band or isinstance(obstacle, Rigid)):
            raise InputError(
                f"This undamped structure cannot be reduced over all frequencies, since "
                f"{obstacle}. {structures.IN_A_BAND} {NOT_HEAT}"
            )
        if self._job.settings.keep_structure:
            raise lost_structure(str(obstacle), bool(self._job.settings.error_band))
        log.info("The first-order form takes over, since %s", obstacle)
        return replace(route, linearised=True, undamped=False)

    def _take(self, route: Route) -> None:
        self._route = route
        self.checkpoint.forget_all_but("equilibration", "route")
