"""The set-up scripts, in a copy of the checkout and with stand-ins for all that they could start.

PATH holds only those stand-ins and a few harmless tools, so nothing is ever installed.
"""

import os
import pty
import shutil
import sys
from pathlib import Path

import pytest

from tests import launch

TOOLS = "bash cksum cp dirname env flock grep mkdir mktemp readlink rm sort tee wc"
RECORD = 'echo "${0##*/} $*" >>"$CALLS"\n'
STAND_INS = {
    "id": 'echo "${USER_ID:-0}"',
    "nproc": "echo 4",
    "lscpu": r"printf '# Core,Socket\n0,0\n0,0\n1,0\n1,0\n'",
    "dpkg-query": """
        for name in "${@:4}"; do
            if [[ " $MISSING " != *" $name "* || -e $CALLS.installed ]]; then state=installed
            else state=config-files; fi
            echo "$state $name"
        done""",
    "apt-get": RECORD + '[[ -z $APT_FAILS ]] && { [[ $1 != install ]] || : >"$CALLS.installed"; }',
    "sudo": RECORD + 'exec "$@"',
    "mpiexec.openmpi": RECORD + 'exit "${STATUS:-0}"',
    "python3": RECORD
    + """
        case $* in
            *"-m venv"*) mkdir -p "${!#}/bin" && cp "$0" "${!#}/bin/python" ;;
            *"-m pip"*) exit "${PIP_STATUS:-0}" ;;
            *sysconfig*) dirname "$CALLS" ;;
            *) echo "$PWD|${PETSC_DIR:-}|${!#}" && exit "${STATUS:-0}" ;;
        esac""",
}
HAS_DEBIAN_PETSC = any(Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/*/petsc4py"))

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the scripts are for Linux")


class Machine:
    def __init__(self, folder):
        self.folder, self.bin, self.root = folder, folder / "bin", folder / "my checkout"
        shutil.copytree(launch.ROOT / "scripts", self.root / "scripts")
        shutil.copy(launch.ROOT / "pyproject.toml", self.root)
        self.bin.mkdir()
        for tool in TOOLS.split():
            (self.bin / tool).symlink_to(shutil.which(tool))
        for name, text in STAND_INS.items():
            (self.bin / name).write_text(f"#!/usr/bin/env bash\n{text}\n")
            (self.bin / name).chmod(0o755)
        # Debian's interpreter is called by its full path. With this, it has no reason to make one.
        self.venv = self.root / ".venv"
        (self.venv / "bin").mkdir(parents=True)
        shutil.copy(self.bin / "python3", self.venv / "bin/python")
        (self.venv / "base").write_text(f"/usr/bin/python3 {self.root}\n")

    def run(self, *arguments, script="scripts/run", answer=None, **env):
        """Runs a script from outside the checkout. With an answer, its input is a terminal."""
        calls = self.folder / "calls"
        calls.write_text("")
        env = {"PATH": self.bin, "CALLS": calls, "CI": None, "PETSC_DIR": None} | env
        keyboard, terminal = pty.openpty()
        with open(keyboard, "w") as keys, open(terminal) as screen, open(os.devnull) as nothing:
            print(answer, file=keys, flush=True)
            stdin = nothing if answer is None else screen
            done = launch.run([self.root / script, *arguments], 60, self.folder, env, stdin)
        self.calls = calls.read_text().splitlines()
        return done

    def called(self, text):
        return [call for call in self.calls if text in call]


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path.resolve())


@pytest.mark.parametrize("status", [0, 2, 3])
def test_once_set_up_it_only_runs_the_command(machine, status):
    assert "Installing Python packages" in machine.run("c.yaml").stderr
    (machine.folder / "link").symlink_to(machine.root / "scripts/run")
    done = machine.run("my job.yaml", script="../link", STATUS=status, PETSC_DIR="/opt/petsc")
    assert (done.returncode, done.stderr) == (status, "")
    assert done.stdout == f"{machine.folder}|/opt/petsc|my job.yaml\n"
    assert machine.calls == ["python -P -m lrtan_sparse.run my job.yaml"]


@pytest.mark.parametrize(
    ("ranks", "user", "switches"),
    [
        (["-n", 2], 1000, "-n 2"),
        (["-n2"], 0, "-n 2 --allow-run-as-root"),
        (["-n", 3], 1000, "-n 3 --oversubscribe"),
    ],
)
def test_mpi_gets_only_the_switches_that_apply(machine, ranks, user, switches):
    assert machine.run(*ranks, "c.yaml", USER_ID=user, STATUS=3).returncode == 3
    command = f"{machine.venv}/bin/python -P -m lrtan_sparse.run c.yaml"
    assert machine.calls[-1] == f"mpiexec.openmpi --quiet {switches} {command}"


@pytest.mark.parametrize("ranks", [1, 2])
def test_petsc_options_reach_the_command(machine, ranks):
    assert machine.run("-n", ranks, "c.yaml", "-log_view", "-lrtan_x", "-1").returncode == 0
    assert machine.calls[-1].endswith("-m lrtan_sparse.run c.yaml -log_view -lrtan_x -1")


@pytest.mark.parametrize("arguments", ["", "-n", "-n 2", "-n 0 c.yaml", "-n c.yaml"])
def test_wrong_arguments_install_nothing(machine, arguments):
    done = machine.run(*arguments.split(), MISSING="openmpi-bin")
    assert (done.returncode, done.stderr.count("usage:"), machine.calls) == (2, 1, [])


def test_root_installs_what_is_missing_and_says_so(machine):
    done = machine.run("c.yaml", MISSING="openmpi-bin python3-petsc4py")
    assert done.returncode == 0
    assert "Installing system packages: openmpi-bin python3-petsc4py\n" in done.stderr
    assert machine.calls[:2] == [
        "apt-get update",
        "apt-get install -y --no-install-recommends openmpi-bin python3-petsc4py",
    ]


def test_sudo_is_used_after_a_yes(machine):
    done = machine.run("-n", 2, "c.yaml", answer="y", USER_ID=1000, MISSING="openmpi-bin")
    assert "Install openmpi-bin with sudo? [y/N]" in done.stderr
    assert len(machine.called("sudo ")) == 2
    assert machine.called("mpiexec")


@pytest.mark.parametrize(
    ("absent", "situation", "reason"),
    [
        (None, {"USER_ID": 1000, "answer": "n"}, "that needs root. Run: sudo apt-get install"),
        (None, {"USER_ID": 1000, "answer": ""}, "that needs root"),
        (None, {"USER_ID": 1000}, "that needs root"),
        ("sudo", {"USER_ID": 1000, "answer": "y"}, "that needs root"),
        ("apt-get dpkg-query", {}, "this system has no apt-get"),
        (None, {"APT_FAILS": 1}, "apt-get failed, see "),
    ],
)
def test_where_it_cannot_install_it_goes_on_alone(machine, absent, situation, reason):
    for name in (absent or "").split():
        (machine.bin / name).unlink()
    done = machine.run("-n", 2, "c.yaml", MISSING="openmpi-bin", **situation)
    assert done.returncode == 0
    assert f"Cannot install PETSc and MPI: {reason}" in done.stderr
    assert "Going on with the SciPy engine" in done.stderr
    assert not machine.called("sudo")
    assert machine.calls[-1] == "python -P -m lrtan_sparse.run c.yaml"


def test_a_failed_pip_is_tried_again_and_so_is_a_changed_project(machine):
    done = machine.run("c.yaml", PIP_STATUS=1)
    assert (done.returncode, machine.called("lrtan_sparse.run")) == (3, [])
    assert done.stderr.endswith("Error: pip could not install the packages.\n")
    for addition, installs in ("", 1), ("", 0), ("# changed\n", 1):
        with (machine.root / "pyproject.toml").open("a") as file:
            file.write(addition)
        machine.run("c.yaml")
        assert len(machine.called("-m pip")) == installs


def test_the_test_script_adds_its_tools_and_in_ci_insists_on_petsc(machine):
    machine.run("c.yaml")
    assert machine.run("-k", "x", script="scripts/test", STATUS=1).returncode == 1
    assert machine.called("-m pip")[0].endswith("[test]")
    assert machine.calls[-1] == "python -m pytest -k x"
    done = machine.run(script="scripts/test", CI="true", MISSING="openmpi-bin", APT_FAILS=1)
    assert (done.returncode, machine.called("pytest")) == (3, [])


@pytest.mark.skipif(not HAS_DEBIAN_PETSC, reason="Debian's PETSc is not installed")
@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, ["/usr/lib/petscdir/*/*-real", "/usr/lib/slepcdir/*/*-real"]),
        ({"PETSC_DIR": "/usr/lib/petscdir/x"}, ["/usr/lib/petscdir/x", "/usr/lib/slepcdir/x"]),
        ({"PETSC_DIR": "/opt/petsc"}, ["/opt/petsc", "None"]),
        ({"PETSC_DIR": "/opt/petsc", "SLEPC_DIR": "/opt/s"}, ["/opt/petsc", "/opt/s"]),
    ],
)
def test_the_environment_finds_petsc_but_leaves_the_users_choice(machine, given, expected):
    machine.run("c.yaml")
    program = (machine.folder / "debian_petsc.pth").read_text()
    program += "print(os.getenv('PETSC_DIR'), os.getenv('SLEPC_DIR'))"
    env = {"PETSC_DIR": None, "SLEPC_DIR": None} | given
    found = launch.run([sys.executable, "-S", "-c", program], env=env).stdout.split()
    for value, pattern in zip(found, expected, strict=True):
        assert Path(value).match(pattern)
