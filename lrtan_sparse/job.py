"""One reduction from end to end: read, transform, reduce, and undo the transforms."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from lrtan_sparse.driver import drive
from lrtan_sparse.parallel.threads import limited_threads
from lrtan_sparse.plan import NOT_HEAT, idle_keys
from lrtan_sparse.preparation import Prepared, Request
from lrtan_sparse.problem import Problem
from lrtan_sparse.progress import Stopwatch, log, noting_warnings, warn
from lrtan_sparse.result import ReducedModel, result_of
from lrtan_sparse.solvers.backend import Engine
from lrtan_sparse.solvers.engines import choose_engine
from lrtan_sparse.transforms.units import Units
from lrtan_sparse.version import versions


class Job(Request):
    """All methods are collective."""

    def run(self) -> ReducedModel:
        start, ranks = time.perf_counter(), self.ranks
        with noting_warnings() as logged, self.engine() as engine:
            stage = Stopwatch(engine.stage)
            stage.seconds["start-up"] = time.perf_counter() - start
            with stage("model"):
                problem = Problem(model := Prepared(self, engine))
            with problem:
                log.info("Route %s", problem.route)
                if problem.facts.is_undamped:
                    log.info("There is no damping. %s", NOT_HEAT)
                if (idle := idle_keys(problem.facts)) and ranks.rank == 0:
                    warn(f"With parameters, these settings have no effect: {', '.join(idle)}.")
                reduction, basis = drive(problem, stage)
            model.checkpoint.forget("basis")  # also that of an earlier run: the result holds it
            model.checkpoint.finish()
        for transform in reversed(model.of_states):
            basis = None if basis is None else transform.undo(basis)
        seconds, timings, logged = ranks.on_root(
            lambda: (time.perf_counter() - start, stage.seconds, logged)
        )
        return result_of(
            reduction,
            [*[model.units] * (model.units != Units()), *model.of_response],
            warnings=tuple(dict.fromkeys([*model.notes, *logged])),
            basis=basis,
            engine=engine.name,
            ranks=ranks.size,
            resumed=model.checkpoint.resumed,
            seconds=seconds,
            timings=timings,
            **model.names,
            collocated=bool(model.form.collocated),
            _has_power_ports=model.form.has_power_ports,
            _steps=problem.steps,
            counts=replace(model.counts),
            settings=self.settings.model_dump() | self.solver.model_dump(),
            versions=versions() | engine.versions(),
        )

    @contextmanager
    def engine(self) -> Iterator[Engine]:
        """With the user's options and the limit on threads in force."""
        engine = choose_engine(self.solver, self.ranks)
        with limited_threads(self.ranks), engine.configured():
            yield engine
