# Sourced by scripts/setup.sh: what each value of LRTAN_STACK stands for.

stack=${LRTAN_STACK:-}
venv=$root/build/$stack/venv
mpiexec=${LRTAN_MPIEXEC:-mpiexec.openmpi}
base=${PYTHON:-python3}  # the interpreter that makes the environment
scalars=                 # those of Debian's PETSc, where that is used
origin=                  # what else the environment depends on
pins=() packages=() test_packages=()

DEBIAN_REAL=(
    python3-venv openmpi-bin libopenblas0-pthread python3-mpi4py
    python3-petsc4py python3-petsc4py-real python3-slepc4py python3-slepc4py-real
)
DEBIAN_COMPLEX=(python3-petsc4py-complex python3-slepc4py-complex)

case $stack in
    "" | debian-real)
        scalars=real packages=("${DEBIAN_REAL[@]}") test_packages=("${DEBIAN_COMPLEX[@]}")
        [[ -n $stack ]] || venv=$root/.venv base=python3
        ;;
    debian-complex) scalars=complex packages=("${DEBIAN_REAL[@]}" "${DEBIAN_COMPLEX[@]}") ;;
    none) pins=("numpy>=2") ;;
    source)
        base=/usr/bin/python3 pins=("numpy>=2")
        packages=(
            python3-venv python3-dev build-essential gfortran patchelf openmpi-bin libopenmpi-dev
            libopenblas-dev libscalapack-openmpi-dev libmumps-dev libmetis-dev libsuitesparse-dev
            libptscotch-dev
        )
        ;;
    own)
        mpiexec=${LRTAN_MPIEXEC:-mpiexec} base=$(command -v "$base" || echo "$base")
        origin=" ${PETSC_DIR:-} ${PETSC_ARCH:-} ${SLEPC_DIR:-}"
        ;;
    *)
        say "Error: LRTAN_STACK is '$stack'. Choose none, debian-real, debian-complex, source or own."
        exit 2
        ;;
esac
# A stack that is chosen by name is not to be bent by a loaded module.
[[ -z $stack || $stack == own ]] || unset PETSC_DIR PETSC_ARCH SLEPC_DIR

can_import() { "$base" -P -c "import importlib.util as u, sys; sys.exit(not u.find_spec('$1'))"; }

# The user's PETSc and SLEPc must each have their binding, or the headers to build it.
check_own_petsc() {
    [[ $stack == own ]] || return 0
    local name variable folder header
    for name in petsc slepc; do
        variable=${name^^}_DIR
        folder=${!variable:-}
        [[ -n $folder ]] || die "the stack 'own' needs $variable. Load its module, or set it."
        header=${PETSC_ARCH:+$PETSC_ARCH/}include/${name}conf.h
        [[ -f $folder/$header ]] || { [[ -d $folder ]] && can_import "${name}4py"; } ||
            die "$variable is $folder, but $header is not there. Check $variable and PETSC_ARCH."
    done
}
