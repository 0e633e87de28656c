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
            libhypre-dev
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

# The user's PETSc and SLEPc must each be an installed one, or one built in its source folder.
check_own_petsc() {
    [[ $stack == own ]] || return 0
    local name variable folder
    for name in petsc slepc; do
        variable=${name^^}_DIR
        folder=${!variable:-}
        [[ -n $folder ]] || die "the stack 'own' needs $variable. Load its module, or set it."
        [[ -f $folder/${PETSC_ARCH:-}/include/${name}conf.h ]] ||
            die "$variable is $folder, but ${PETSC_ARCH:+$PETSC_ARCH/}include/${name}conf.h is not" \
                "there. Check $variable and PETSC_ARCH."
    done
}
