# Sourced by scripts/run and scripts/test: installs what is missing, and then is quiet and quick.
# Sets $root (the checkout) and $python (the interpreter of .venv).

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv
python=$venv/bin/python

RUN_PACKAGES=(
    python3-venv openmpi-bin libopenblas0-pthread python3-mpi4py
    python3-petsc4py python3-petsc4py-real python3-slepc4py python3-slepc4py-real
)
TEST_PACKAGES=(python3-petsc4py-complex python3-slepc4py-complex)

say() { printf '%s\n' "$*" >&2; }
die() { say "Error: $*"; exit 3; }

# Prints those of the given Debian packages that are not installed.
missing_packages() {
    local installed package
    installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n' "$@" 2>/dev/null || true)
    for package; do
        [[ $installed$'\n' == *$'\n'"installed $package"$'\n'* ||
            $installed$'\n' == "installed $package"$'\n'* ]] || echo "$package"
    done
}

# Installs the missing ones of the given packages. Fails with the reason in $obstacle.
ensure_packages() {
    local missing answer as_root=() log
    mapfile -t missing < <(missing_packages "$@")
    ((${#missing[@]})) || return 0
    obstacle="this system has no apt-get"
    command -v apt-get >/dev/null || return 1
    if (($(id -u) != 0)); then
        obstacle="that needs root. Run: sudo apt-get install --no-install-recommends ${missing[*]}"
        command -v sudo >/dev/null && [[ -t 0 ]] || return 1
        read -r -p "Install ${missing[*]} with sudo? [y/N] " answer || return 1
        [[ $answer == [yY]* ]] || return 1
        as_root=(sudo)
    fi
    say "Installing system packages: ${missing[*]}"
    log=$(mktemp)
    obstacle="apt-get failed, see $log"
    # One broken source makes the update fail, while the install may still work.
    "${as_root[@]}" apt-get update >"$log" 2>&1 || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y --no-install-recommends "${missing[@]}" >>"$log" 2>&1 </dev/null || return 1
    rm -f "$log"
}

# Prints the folder of Debian's real PETSc build, if it can be used.
debian_petsc() {
    local folder
    [[ -z $(missing_packages "${RUN_PACKAGES[@]}") ]] || return 0
    for folder in /usr/lib/petscdir/petsc[0-9]*/*-real; do
        [[ -d $folder/lib/python3/dist-packages/petsc4py ]] && echo "$folder" && break
    done
    return 0
}

# Makes .venv fit pyproject.toml and the system's PETSc. The argument names an extra, if any.
ensure_venv() {
    local extra=${1:-} state
    petsc=$(debian_petsc)
    state="$root $petsc $(cksum <"$root/pyproject.toml")"
    venv_is_ready "$extra" && return 0
    # Jobs that start together must not build it at once.
    exec 9<"$root/pyproject.toml"
    flock 9 2>/dev/null || true
    venv_is_ready "$extra" || build_venv "$extra"
    exec 9<&-
}

venv_is_ready() {
    local stamp=$venv/ready${1:+-$1}
    [[ -x $python && -f $stamp && $(<"$stamp") == "$state" ]]
}

build_venv() {
    local extra=$1 base=python3 options=() pins=() site
    if [[ -n $petsc ]]; then
        # Debian's bindings belong to its own interpreter, and need the NumPy they were built for.
        base=/usr/bin/python3 options=(--system-site-packages)
        pins=("$("$base" -I -c 'import numpy; print(f"numpy<{int(numpy.__version__[0]) + 1}")')")
    fi
    say "Installing Python packages into $venv"
    rm -f "$venv"/ready*
    # An environment of another interpreter, or of another place, cannot be updated.
    if [[ ! -x $python || ! -f $venv/base || $(<"$venv/base") != "$base $root" ]]; then
        [[ ! -x $python ]] || say "Replacing $venv, which was made for another Python or folder."
        "$base" -I -m venv --clear "${options[@]}" "$venv" >&2 ||
            die "cannot create $venv. Python 3.11 or later with its venv module is needed."
    fi
    echo "$base $root" >"$venv/base"
    "$python" -P -m pip install --quiet --disable-pip-version-check "${pins[@]}" \
        --editable "$root${extra:+[$extra]}" >&2 || die "pip could not install the packages."
    # Ranks that start together would each compile the package, and on a read-only node every time.
    "$python" -m compileall -q "$root/lrtan_sparse" >&2 || true
    if [[ -n $petsc ]]; then
        # Debian's bindings look for these variables when Python starts, after this file is read.
        site=$("$python" -P -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
        # Only for a build of Debian's does the place of SLEPc follow from that of PETSc.
        echo "import os; petsc = os.environ.setdefault('PETSC_DIR', '$petsc');" \
            "petsc.startswith('/usr/lib/petsc') and" \
            "os.environ.setdefault('SLEPC_DIR', petsc.replace('petsc', 'slepc'))" \
            >"$site/debian_petsc.pth"
    fi
    echo "$state" | tee "$venv/ready" >"$venv/ready${extra:+-$extra}"
}
