"""PETSc options from the config, the command line and `reduce`, seen in what PETSc prints."""

import json
import re

import pytest
import scipy.io

from tests.many_ranks_cases import shuffled
from tests.models import heat

# The command, with a model this small being partitioned too.
COMMAND = """
import sys
from lrtan_sparse import run
from lrtan_sparse import tuning
tuning.SMALL = 0
sys.exit(run.main())
"""
LIBRARY = """
import json, sys
from lrtan_sparse import InputError, load_model, reduce
from lrtan_sparse import tuning
tuning.SMALL = 0
model, options = load_model("model.mat"), json.loads(sys.argv[1])

def run(method, options):
    reduce(model, 4, gramian="adi", method=method, petsc_options=options)

run("direct", {"ksp_type": "cg"})  # this starts PETSc
from petsc4py import PETSc
database = PETSc.Options()
assert not database.hasName("ksp_type")
database["lrtan_direct_pc_type"], database["lrtan_multigrid_pc_hypre_boomeramg_P_max"] = "none", 3
database["lrtan_direct_ksp_view"] = None
before = database.getAll()
for method in "direct", "iterative":
    run(method, options)
    assert database.getAll() == before
run("iterative", {})
try:
    run("direct", {"lrtan_direct_pc_type": "unheard_of"})
except InputError:
    assert database.getAll() == before
else:
    sys.exit("a wrong value was taken")
"""
# Each option, with the line by which PETSc's viewers show that it is in force.
COMMON = {
    "lrtan_eigen_eps_view": (None, r"EPS Object: \(lrtan_eigen_\)"),
    "lrtan_eigen_eps_ncv": (23, r"\(ncv\): 23"),
    "lrtan_mat_partitioning_view": (None, r"MatPartitioning Object: \(lrtan_\)"),
    "lrtan_mat_partitioning_type": ("average", "type: average"),
}
OPTIONS = {
    "direct": COMMON
    | {
        "lrtan_direct_ksp_view": (None, r"KSP Object: \(lrtan_direct_\)"),
        "lrtan_direct_pc_type": ("lu", "type: lu"),
        "lrtan_direct_pc_factor_zeropivot": ("-1e-30", "tolerance for zero pivot -1e-30"),
        "lrtan_direct_mat_mumps_icntl_7": (0, r"INFOG\(7\) .*: *0\n"),
    },
    "iterative": COMMON
    | {
        "lrtan_iterative_ksp_view": (None, r"KSP Object: \(lrtan_iterative_\)"),
        "lrtan_iterative_ksp_type": ("gcr", "type: gcr"),
        "lrtan_multigrid_pc_type": ("ksp", "lrtan_multigrid_ksp_ solve"),
        "lrtan_multigrid_ksp_ksp_converged_reason": (None, "lrtan_multigrid_ksp_ solve converged"),
    },
}


def values(table):
    return {name: value for name, (value, _) in table.items()}


def words(options):
    return [str(w) for name, value in options.items() for w in (f"-{name}", value) if w is not None]


def assert_in_force(done, table):
    assert done.returncode == 0, done.stderr
    assert [name for name, (_, line) in table.items() if not re.search(line, done.stdout)] == []


@pytest.fixture
def launch(tmp_path, mpi_python):
    model = shuffled(heat(32, 2))
    scipy.io.savemat(tmp_path / "model.mat", {name: getattr(model, name) for name in "ABCE"})

    def run(arguments, ranks=2, program=("-c", COMMAND, "c.yaml"), **solver):
        config = {"model": {"file": "model.mat"}, "reduction": {"order": 4, "gramian": "adi"}}
        (tmp_path / "c.yaml").write_text(json.dumps(config | {"solver": solver}))
        return mpi_python([*program, *arguments], ranks, cwd=tmp_path)

    return run


@pytest.mark.parametrize("method", OPTIONS)
@pytest.mark.parametrize("source", ["config", "command line"])
def test_options_take_effect_and_the_command_line_wins(launch, tmp_path, method, source):
    options = values(OPTIONS[method])
    if source == "config":
        done = launch([], method=method, petsc_options=options)
    else:
        done = launch(words(options), method=method, petsc_options={"lrtan_eigen_eps_ncv": 31})
    assert_in_force(done, OPTIONS[method])
    assert "never read" not in done.stdout
    record = json.loads((tmp_path / "out/result.json").read_text())
    expected = {name: "" if value is None else str(value) for name, value in options.items()}
    assert record["settings"]["solver"]["petsc_options"] == expected
    work = "{hierarchies} multigrid hierarch(y|ies) and {iterations} iterations"
    assert bool(re.search(work.format(**record["counts"]), done.stdout)) == (method == "iterative")


def test_options_take_effect_in_the_library_and_the_database_stays_as_it_was(launch):
    table = OPTIONS["direct"] | OPTIONS["iterative"]
    assert_in_force(launch([json.dumps(values(table))], program=("-c", LIBRARY)), table)


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_log_shows_our_stages_and_a_misspelt_option_is_named(launch, ranks):
    options = ["-log_view", "-lrtan_direct_pc_typ", "lu", "-ksp_monitor"]
    done = launch(options, ranks, ("-m", "lrtan_sparse.run", "c.yaml"))
    assert (done.returncode, done.stderr) == (0, "")
    stages = re.findall(r"^ *\d+: +lrtan: (.*?): ", done.stdout, re.M)
    assert stages == ["model", "spectrum", "ADI", "points", "exact solves"]
    assert done.stdout.count("PETSc never read -lrtan_direct_pc_typ, -ksp_monitor: ") == 1


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("lrtan_direct_ksp_type", 1),
        ("lrtan_direct_pc_factor_mat_solver_type", 2),
        ("lrtan_iterative_ksp_type", 2),
        ("lrtan_iterative_ksp_max_it", 1),
        ("lrtan_multigrid_pc_type", 2),
        ("lrtan_eigen_eps_type", 1),
        ("lrtan_mat_partitioning_type", 2),
        ("options_file", 2),
    ],
)
def test_a_wrong_value_is_bad_input(launch, name, ranks):
    done = launch([f"-{name}", "unheard_of"], ranks)
    assert (done.returncode, done.stdout) == (2, "")
    assert re.fullmatch(f"Error: .*-{name}: .*unheard_of.*\n", done.stderr), done.stderr
