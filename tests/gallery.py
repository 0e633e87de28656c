"""Running the examples, and the true responses of their large models. No reduction enters those."""

import runpy
import shutil
import sys

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, eigsh, gmres, splu

from lrtan_sparse import Model, ReducedModel, connect, load_model
from lrtan_sparse.config import read_config, whole_model
from lrtan_sparse.fem.assembly import assemble
from tests import launch

# petsc_matrices.py only prints, so this saves its result as the other examples do.
_SAVING = """
import runpy
names = runpy.run_path("examples/petsc_matrices.py")
if names["comm"].rank == 0:
    names["rom"].save("out/petsc_matrices", report=False)
"""


def copy_to(folder):
    """Make the folder look like the top of the checkout."""
    (folder / "meshes").symlink_to(launch.ROOT / "meshes")
    shutil.copytree(launch.ROOT / "examples", folder / "examples")
    shutil.copy(launch.ROOT / "config.yaml", folder)
    return folder


def python(arguments, folder, ranks=None):
    """What it prints. Without `ranks`, it needs no MPI."""
    if ranks:
        done = launch.mpi_python(arguments, ranks, timeout=400, cwd=folder)
    else:
        done = launch.run([sys.executable, *arguments], 400, folder)
    assert (done.returncode, done.stderr) == (0, ""), done.stderr
    return done.stdout


def run_config(path, folder, ranks=None, flags=()):
    """The config, its large model, and the result of the command."""
    python(["-m", "lrtan_sparse.run", path, *flags], folder, ranks)
    config = read_config(folder / path)
    if hasattr(config.model, "mesh"):
        model = assemble(config.model)
    else:
        model = load_model(**config.model.model_dump(exclude_unset=True))
    return config, model, ReducedModel.load(config.output)


def run_assembly(path, folder):
    """The same for an assembly, whose large model has the unreduced parts."""
    python(["-m", "lrtan_sparse.run", path], folder)
    config = read_config(folder / path)
    parts = {name: whole_model(part, folder) for name, part in config.model.parts.items()}
    return config, connect(parts, config.model.joints), ReducedModel.load(config.output)


def run_script(name, folder):
    """The script's variables, with the large one as `model`, and the result that it saves."""
    python([f"examples/{name}.py"], folder)
    return runpy.run_path(folder / f"examples/{name}.py"), ReducedModel.load(folder / "out" / name)


def run_rod(folder, ranks):
    """What petsc_matrices.py prints, its rod as assembled anew, and its result."""
    printed, n = python(["-c", _SAVING], folder, ranks), 2999
    A = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1)
    E = sp.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(n, n)) / (6 * (n + 1))
    rod = Model(A, np.arange(n) == n // 3, np.arange(n) == n // 2, E=E)
    return printed, rod, ReducedModel.load(folder / "out/petsc_matrices")


def export_blade(folder):
    if not shutil.which("ccx"):
        launch.unavailable("CalculiX is not installed")
    (job := folder / "out/blade").mkdir(parents=True)
    shutil.copy(folder / "meshes/blade.inp", job)
    done = launch.run(["ccx", "blade"], cwd=job, env={"OMP_NUM_THREADS": 1})
    assert "ERROR" not in done.stdout, done.stdout


def unknowns(model, s, **values):
    """The large model's unknowns for unit inputs at s, by a direct sparse solve."""
    if model.K is None:
        A = model.A + sum(value * model.parameters[name]["A"] for name, value in values.items())
        matrix = s * model.E - A
    elif sp.issparse(damping := model.damping):
        matrix = s**2 * model.M + s * damping + model.K
    else:
        matrix = (s**2 + s * damping.mass) * model.M + (1 + s * damping.stiffness) * model.K
    matrix = sp.csc_matrix(matrix, dtype=complex)
    if matrix.diagonal().all():
        lu = splu(matrix, "MMD_AT_PLUS_A", 1e-3, options={"SymmetricMode": True})
    else:  # the pressures of a flow need pivoting
        lu = splu(matrix)
    B = (model.B.toarray() if sp.issparse(model.B) else model.B) + 0j
    x = lu.solve(B)
    return x + lu.solve(B - matrix @ x)


def unknowns_by_real_factors(model, s):
    """The same for a large, lightly damped structure, in half the time.

    Without its damping the matrix is real, and its factors leave GMRES only a few steps.
    """
    matrix = sp.csc_matrix(s**2 * model.M + s * model.damping + model.K)
    lu = splu(matrix.real.copy(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def undamped(b):
        return lu.solve(np.c_[b.real, b.imag]) @ [1, 1j]

    operator = LinearOperator(matrix.shape, lambda x: undamped(matrix @ x), dtype=complex)
    columns, failed = zip(
        *(gmres(operator, undamped(b), rtol=1e-8, maxiter=2) for b in model.B.T), strict=True
    )
    assert not any(failed)
    return np.transpose(columns)


def response(model, omega, **values):
    """G(jω), with the shape (frequencies, outputs, inputs)."""
    return np.array([model.C @ unknowns(model, 1j * w, **values) for w in omega])


def accelerations(model, omega, ratio):
    """Likewise with modal damping, which has no sparse matrix: the sum over all modes."""
    squares, modes = scipy.linalg.eigh(model.K.toarray(), model.M.toarray())
    natural, s = np.sqrt(abs(squares)), 1j * np.asarray(omega)[:, None]
    natural[:6] = 0  # the rigid-body modes, which rounding has moved
    gains = s**2 / (s**2 + 2 * ratio * natural * s + natural**2)
    return np.einsum("ik,wk,kj->wij", model.Ca @ modes, gains, modes.T @ model.B)


def positions(model, omega, ratio, count=60):
    """The same for a held structure: its slowest modes, and the static response of the rest."""
    solve, B = splu(sp.csc_matrix(model.K)).solve, model.B.toarray()
    squares, modes = eigsh(model.K, count, model.M, 0, OPinv=LinearOperator(model.K.shape, solve))
    s = 1j * np.asarray(omega)[:, None]
    gains = 1 / (s**2 + 2 * ratio * np.sqrt(squares) * s + squares) - 1 / squares
    return model.C @ solve(B) + np.einsum("ik,wk,kj->wij", model.C @ modes, gains, modes.T @ B)


def errors(G, rom, omega, pointwise=False):
    """|G − R| in each channel, divided by its largest |G| or by |G| at the same frequency."""
    return abs(G - rom.evaluate(1j * np.asarray(omega))) / (abs(G) if pointwise else abs(G).max(0))
