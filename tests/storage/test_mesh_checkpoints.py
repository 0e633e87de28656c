"""Release 0.2.1 wrote these checkpoints of meshes, whose matrices it rounded in another way.

Their nodes are binary fractions and their ports are points, so that no BLAS rounds them otherwise.
"""

import shutil
from functools import partial

import pytest
from numpy.testing import assert_allclose

from lrtan_sparse import ReducedModel
from lrtan_sparse.config import local_model_of_config, read_config
from lrtan_sparse.fem import forms, heat
from lrtan_sparse.fem.first_assembly import first_rows
from lrtan_sparse.parallel.ranks import Ranks
from lrtan_sparse.run import main
from lrtan_sparse.storage.legacy.fingerprint import first_fingerprint
from tests import launch

STORED = launch.ROOT / "tests/data/checkpoints_1/mesh"


def arguments(case, folder, *changes, stored=True):
    if stored:
        shutil.copy(STORED / f"{case}.npz", folder / "checkpoint.npz")
    changes = f"output={folder}", "report=false", *changes
    return [str(STORED / f"{case}.yaml"), "--quiet", *(f"--set={one}" for one in changes)]


def run(case, folder, *changes, stored=True):
    assert main(arguments(case, folder, *changes, stored=stored)) == 0
    return ReducedModel.load(folder)


@pytest.mark.parametrize("case", ["heat", "convection", "elasticity"])
def test_they_are_resumed(case, tmp_path):
    resumed, fresh = run(case, tmp_path), run(case, tmp_path / "fresh", stored=False)
    assert resumed.resumed
    assert resumed.counts.solves < fresh.counts.solves / 2
    found, expected = (rom.evaluate([0.1j, 1j]) for rom in (resumed, fresh))
    assert_allclose(found, expected, atol=fresh.relative_h2_error * abs(expected).max() / 10)
    assert run(case, tmp_path, "reduction.order=6", stored=False).resumed


@pytest.mark.parametrize(
    ("case", "change"),
    [
        ("heat", "materials.right.conductivity=0.700000000001"),
        ("heat", "materials.right.conductivity=[0.7, 0.7, 0.8]"),
        ("heat", "outputs.sensor.point=[0.3, 0.1, 0.200000000001]"),
        ("heat", "refine=0"),
        ("convection", "boundaries.cold.convection=1e-9"),
        ("elasticity", "damping={ratio: 0.02}"),
        ("elasticity", "outputs.speed.quantity=position"),
        ("elasticity", "outputs.speed.quantity=acceleration"),
    ],
)
def test_another_model_starts_afresh(case, change, tmp_path):
    assert not run(case, tmp_path, f"model.{change}").resumed


def test_more_than_rounding_between_the_assemblies_starts_afresh(tmp_path, monkeypatch):
    """As after a mended fault in today's assembly, or with a key that release 0.2 did not have."""
    monkeypatch.setattr(heat, "mass", lambda basis: (1 + 1e-8) * forms.mass(basis))
    assert not run("heat", tmp_path).resumed


@pytest.mark.parametrize("config", ["config.yaml", "examples/channel.yaml"])
def test_means_over_regions_and_boundaries_differ_only_by_rounding(config):
    config = read_config(path := launch.ROOT / config)
    local = local_model_of_config(config, path, Ranks())
    assert first_fingerprint(local, partial(first_rows, config.model), Ranks())


@pytest.mark.parametrize("ranks", [3])
def test_several_ranks_resume_them(ranks, tmp_path):
    words = arguments("elasticity", tmp_path)
    done = launch.mpi_python(["-m", "lrtan_sparse.run", *words], ranks)
    assert done.returncode == 0, done.stderr
    assert ReducedModel.load(tmp_path).resumed
