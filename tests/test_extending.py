"""The steps in docs/architecture.md for a new norm and a new reductor, on a copy of the package."""

import json
import pickle
import shutil
import sys

import numpy as np
import pytest

from lrtan_sparse import Model, ReducedModel, reduce
from tests import launch
from tests.judge import exact_response
from tests.models import balanced_truncation, heat, true_error

NORM = '''
"""Each channel's error over the largest peak of all channels."""

import numpy as np

from lrtan_sparse.norms.peak import PeakNorm


class LargestNorm(PeakNorm):
    def sizes(self, omega, values):
        return np.full(values.shape, self.channels.peaks.max())
'''

REDUCTOR = '''
"""Balanced truncation, which takes from a point only the number of its states."""

from dataclasses import dataclass, replace
from functools import cached_property

from lrtan_sparse.dense.input_normal import balanced
from lrtan_sparse.reductors.fit import Fit


@dataclass(frozen=True, eq=False)
class Truncation(Fit):
    step = "balanced truncation"

    @classmethod
    def start(cls, objective, route):
        return cls(objective.surrogate, ())

    @property
    def order(self):
        states = sum(one.rank * self.states_per_direction(one.value) for one in self.points)
        return min(states, self.capacity)

    @cached_property
    def model(self):
        return balanced(self.surrogate, 0.0).leading(self.order)

    def extended(self, point):
        return replace(self, points=(*self.points, point))
'''

PROGRAM = """
import json, pickle, sys
from lrtan_sparse import reduce
with open("model.pickle", "rb") as file:
    reduce(pickle.load(file), engine="scipy", **json.loads(sys.argv[1])).save("out")
"""


@pytest.fixture
def package(tmp_path):
    return shutil.copytree(launch.ROOT / "lrtan_sparse", tmp_path / "lrtan_sparse")


def add_after(file, place, addition):
    text = file.read_text(encoding="utf-8")
    assert text.count(place) == 1, f"{file.name} has so check the steps in the manual"
    file.write_text(text.replace(place, place + addition), encoding="utf-8")


def add_import(file, line):
    place = "\nfrom lrtan_sparse"
    text = file.read_text(encoding="utf-8")
    file.write_text(text.replace(place, f"\n{line}{place}", 1), encoding="utf-8")


def reduced_by(package, model, **asked):
    """The result of a process that imports the copy, and that draws the report too."""
    folder = package.parent
    (folder / "model.pickle").write_bytes(pickle.dumps(model))
    command = [sys.executable, "-c", PROGRAM, json.dumps(asked)]
    done = launch.run(command, cwd=folder, env={"PYTHONPATH": folder})
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    assert (folder / "out/report.html").exists()
    return ReducedModel.load(folder / "out")


def test_a_new_norm_is_a_class_an_entry_in_a_table_a_name_and_words_for_the_report(package):
    (package / "norms/largest.py").write_text(NORM)
    add_import(package / "norms/norms.py", "from lrtan_sparse.norms.largest import LargestNorm")
    add_after(package / "norms/norms.py", "BY_CHANNEL = {", '"largest": LargestNorm, ')
    add_after(package / "settings.py", "norm: Literal[", '"largest", ')
    add_after(package / "report/verdict.py", "_SUBJECTS = {", '"largest": "the largest error", ')

    lags = np.kron(np.eye(2), np.ones(10))  # two separate channels, of which one is weak
    model = Model(-np.diag(np.tile(np.geomspace(1, 1e3, 10), 2)), lags.T, lags * [[1], [1e-2]])
    rom = reduced_by(package, model, tolerance=1e-3, norm="largest")
    omega = np.r_[0, np.geomspace(0.1, 1e6, 400)]
    G = exact_response(model, omega)
    misses = abs(G - exact_response(rom, omega))
    true = misses.max() / abs(G).max()
    assert rom.converged
    assert true <= 1e-3
    assert rom.history[-1].error == pytest.approx(true, rel=0.1)
    assert (
        misses[:, 1, 1].max() > 1e-3 * abs(G[:, 1, 1]).max()
    )  # the weak output has cost few states
    assert rom.order < reduce(model, tolerance=1e-3, norm="peak", engine="scipy").order


def test_a_new_reductor_is_a_class_an_entry_in_a_table_and_a_row_of_the_routes(package):
    (package / "reductors/truncation.py").write_text(REDUCTOR)
    choice = package / "reductors/choice.py"
    add_import(choice, "from lrtan_sparse.reductors.truncation import Truncation")
    add_after(choice, "Fit | GaveUp]] = {", '"balanced truncation": Truncation.start,')
    row = 'Row("a small model", lambda x: x.is_small, (DENSE,), ("balanced truncation",)),'
    add_after(package / "plan.py", "\nROUTES = (", row)

    rom = reduced_by(package, model := heat(40, wind=10), order=6)
    assert "balanced truncation" in rom.route
    assert "interpolation" not in rom.route
    assert rom.order == 6
    omega = np.r_[0, np.geomspace(0.1, 1e6, 50)]
    right = exact_response(balanced_truncation(model, 6), omega)
    assert abs(exact_response(rom, omega) - right).max() <= 1e-6 * abs(right).max()
    assert rom.relative_h2_error == pytest.approx(true_error(model, rom), rel=0.02)
