"""Every example runs, and gives what its physics says."""

import hashlib
import json
import shutil

import meshio
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose
from scipy.sparse.linalg import splu

from lrtan_sparse.config import read_config
from lrtan_sparse.fem.assembly import assemble
from tests import launch

CONFIGS = sorted(path.stem for path in (launch.ROOT / "examples").glob("*.yaml"))


def run(name, ranks, folder, addition=""):
    (folder / "meshes").symlink_to(launch.ROOT / "meshes")
    shutil.copytree(launch.ROOT / "examples", folder / "examples")
    config = folder / "examples" / f"{name}.yaml"
    config.write_text(config.read_text().replace("reduction:\n", f"reduction:\n{addition}"))
    done = launch.mpi_python(["-m", "lrtan_sparse.run", config], ranks, timeout=400)
    assert (done.returncode, done.stderr) == (0, "")
    config = read_config(config)
    record = json.loads((config.output / "result.json").read_text())
    return config, record, scipy.io.loadmat(config.output / "rom.mat")


def solutions(model, rom, s):
    """The large model's unknowns and the reduced state, for unit inputs at s."""
    K = s * model.E - model.A if model.K is None else s**2 * model.M + s * model.damping + model.K
    lu = splu(K.tocsc(), "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    return lu.solve(model.B + 0j), np.linalg.solve(s * np.eye(len(rom["A"])) - rom["A"], rom["B"])


@pytest.mark.parametrize("name", CONFIGS)
def test_a_config_gives_a_stable_model_with_the_true_response(name, tmp_path):
    config, record, rom = run(name, 2, tmp_path)
    assert record["stable"]
    assert record["relative_h2_error"] <= config.reduction.tolerance
    assert record["counts"]["factorizations"] <= 100
    assert record["input_names"] == list(config.model.inputs)
    assert record["output_names"] == list(config.model.outputs)
    model, s = assemble(config.model), 1.01j * record["points"][0]["imag"]
    full, reduced = solutions(model, rom, s)
    assert np.linalg.norm(model.C @ full - rom["C"] @ reduced, 2) <= 1.01 * record["peak_error"]


@pytest.mark.parametrize(("name", "ranks"), [("channel", 2), ("bracket", 1)])
def test_the_basis_and_its_fields_are_written_on_request(name, ranks, tmp_path):
    config, record, rom = run(name, ranks, tmp_path, "  basis: true\n")
    for file, digest in record["other_files"].items():
        assert hashlib.sha256((config.output / file).read_bytes()).hexdigest() == digest
    basis, s = np.load(config.output / "basis.npy"), 1.01j * record["points"][0]["imag"]
    full, reduced = solutions(assemble(config.model), rom, s)
    assert np.linalg.norm(basis @ reduced - full) <= 0.05 * np.linalg.norm(full)
    fields = meshio.read(config.output / "fields.vtu").point_data
    assert [field.max() for field in fields.values()] == [1] * 10


def test_petsc_matrices_give_the_slowest_pole_of_a_rod():
    done = launch.mpi_python([launch.ROOT / "examples/petsc_matrices.py"], 2)
    assert (done.returncode, done.stderr) == (0, "")
    assert_allclose(float(done.stdout.split()[-1]), -(np.pi**2), rtol=1e-5)
