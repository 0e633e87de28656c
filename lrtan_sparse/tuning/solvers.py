"""Thresholds of the sparse solvers, of a model's preparation, and of the dense kernels."""

import math
import sys

EPSILON, TINY = sys.float_info.epsilon, sys.float_info.min

# Rounding
UNIT_ROUNDOFF = EPSILON / 2  # a singular value below this share of the largest holds no digit
ASSEMBLY_ROUNDING = 1e-14  # relative error of an entry that is a sum of some fifty terms
SINGULAR = 1 / ASSEMBLY_ROUNDING  # the condition at which that error can make a matrix singular
DEPENDENT = ASSEMBLY_ROUNDING  # a Gram matrix is such a sum too, so smaller eigenvalues are noise
ZERO_SOLUTION = TINY**0.9  # a solution this small has lost its digits to underflow
INVERTIBLE = TINY**0.25  # the least size whose reciprocal can still be squared and summed safely
TINY_PIVOT = EPSILON**0.5  # a change of the diagonal that turns a zero pivot into a safe one

# Accuracy of sparse solves
TIGHTEST = 10 * ASSEMBLY_ROUNDING  # a residual or backward error that only rounding leaves
LOOSEST = 0.03  # the relative residual of a solve whose error only gives a poorer basis vector
CORRECTION = 0.15  # and of one for what a surrogate misses, which is itself far below the error
WORST_BACKWARD_ERROR = 1e3 * TIGHTEST  # what is left above this after refinement is a failure
WORST_FORWARD_ERROR = 1e-9  # a resonance can raise this to the sixth digit of a result
REFINEMENTS = 4  # steps of iterative refinement: where it converges, one or two do
REFINEMENT_RESIDUAL = 0.1  # of such a step by a Krylov method, which has about a digit to gain
SINGULAR_RESIDUAL = 1e-2  # over √n. A singular system leaves 1/√n of a random right-hand side

# Krylov methods
MOST_ITERATIONS = 150  # multigrid that suits the matrix needs a tenth of this
USUAL_ITERATIONS = 25  # no solve takes more where multigrid works as well as predicted
SLOW_ITERATIONS = 5  # for each digit, where multigrid that suits the matrix takes two
GMRES_RESTART = 30  # PETSc's default, so that both engines converge alike
PRESB_RESTART = 6  # saves memory, and costs next to nothing on a spectrum in [1/2, 1]
DIVERGED = 1e10  # growth of the residual. That of CG may rise far before it falls
STAGNATED = 1e-6  # SciPy's GMRES may stop at rounding below this, and the true residual decides
EIGEN_RESTARTS = 40  # bounds the solves that are lost where eigenvalues do not converge
ROUGH_EIGENVALUES = 1e-2  # a tolerance above which a small Arnoldi basis is enough
DEPENDENT_RITZ_VECTORS = 1e-12  # the two vectors of a conjugate pair agree this well

# Multigrid
REUSE_WITHIN = 3.2  # a hierarchy serves shifts within half a decade of its own
SMOOTHER_FROM = 0.01  # of the cells' mean rate: below this, a shift needs coarse levels for sure
SMOOTHER_SHARE = 0.25  # a smoother that recovers this much of a constant needs no coarser level
COARSEST = 200  # unknowns of a level that is cheaper to invert on every rank than to coarsen
PYAMG_COARSEST = 100  # the same for PyAMG, which takes a pseudo-inverse
# A hierarchy serves only a few solves, so it is set for a cheap set-up and a cheap cycle. Stretched
# cells and contrasts need a high threshold, or weak couplings are taken for strong ones.
PYAMG_STRENGTH = 0.6
MULTIGRID: dict[str, dict[str, object]] = {
    "hypre": {
        "pc_hypre_boomeramg_coarsen_type": "HMIS",
        "pc_hypre_boomeramg_interp_type": "ext+i",
        "pc_hypre_boomeramg_P_max": 4,
        "pc_hypre_boomeramg_strong_threshold": 0.7,
        "pc_hypre_boomeramg_agg_nl": 2,
        "pc_hypre_boomeramg_agg_num_paths": 2,
        "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
        "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
        "pc_hypre_boomeramg_no_CF": True,
    },
    "gamg": {
        "pc_gamg_reuse_interpolation": True,
        "mg_levels_ksp_type": "richardson",
        "mg_levels_ksp_max_it": 1,
        "mg_levels_pc_type": "sor",
    },
}
# The dearer set-up, for matrices on which that one has been slow.
STRONGER_MULTIGRID: dict[str, dict[str, object]] = {
    "hypre": {
        "pc_hypre_boomeramg_strong_threshold": 0.6,
        "pc_hypre_boomeramg_agg_nl": 0,
        "pc_hypre_boomeramg_grid_sweeps_all": 2,
    },
    # An incomplete factorisation smooths across stretched cells, where a point smoother cannot.
    "gamg": {
        "pc_gamg_threshold": 0.05,
        "mg_levels_ksp_type": "chebyshev",
        "mg_levels_ksp_max_it": 2,
        "mg_levels_pc_type": "bjacobi",
        "mg_levels_sub_pc_factor_shift_type": "positive_definite",
    },
}

# Direct solvers and ranks
SMALL = 10_000  # unknowns: below this every solve is quick, and a direct one is the surest
PETSC_LU_UP_TO = 100_000  # unknowns of a 2D mesh on which PETSc's own LU keeps up without BLAS
SUPERNODAL_FROM = 120  # CHOLMOD is faster without BLAS on smaller fronts, above all in the solves
BLOCK_PRODUCT_FROM = 4  # PETSc multiplies so many columns in one pass over a matrix
SHARE_OF_MEMORY = 0.6  # that one factorisation may take, which leaves room for the basis
FILL_UNDERESTIMATE = 8  # the most that factors exceed their predicted size, on irregular meshes
MOST_WORKSPACE = 1_000_000  # percent above MUMPS's estimate, beyond which no more will help
ROWS_PER_RANK = 25_000  # with fewer, a rank spends more time on messages than on arithmetic
LEAST_RANKS = 2  # in a group, so that no rank holds a whole tall block
POOR_PARTITION = 3  # times the coupling between cubes of a mesh, from which renumbering pays

# The cost model, in nominal seconds fitted on 2D and 3D meshes. Only their ratios matter.
FLOP_TIME = 1 / 3e10  # in the dense fronts of a factorisation
SMALL_FRONT_TIME = 40e-9  # factoring, for each entry of the factor that lies in small fronts
SUBSTITUTION_TIME = 1.3e-9  # for each entry of the factor and each column
MUMPS_CALL_TIME = 0.4e-6  # for each unknown: the bookkeeping of one solve by MUMPS
COARSENING_TIME = 250e-9  # of multigrid, for each entry of the matrix
NEW_SHIFT_TIME = 20e-9  # likewise, to move its levels to another shift
MULTIGRID_SOLVE_TIME = 40e-9  # likewise, for an average solve of one column
MULTIGRID_IN_3D = 0.6  # of these three, since the coarse levels are smaller there
PRODUCT_TIME = 3e-9  # for each entry of the matrix and each column
BASIS_TIME = 1e-9  # all products with a basis, for each unknown and the square of its columns
DENSE_TIME = 3e-9  # all dense work on a surrogate, for the cube of its order
FACTOR_BYTES = 20  # for each entry of the factor, with the solver's workspace
SEPARATOR_IN_3D = 10  # separator² over the unknowns, which stays below this on a 2D mesh
SLOWDOWN = {"hypre": 1.0, "gamg": 2.0, "pyamg": 4.0, "superlu": 4.0}  # against these times
DIRECT_SCALING, MULTIGRID_SCALING = 0.5, 0.8  # the speed-up on r ranks is r to these powers
ADI_SHIFTS, ADI_STEPS, ADI_SOLVES = 9, 70, 55  # of a usual run, with the solves for each input
ITERATIVE_ADI_SHIFTS, ITERATIVE_ADI_SOLVES = 20, 45  # cheap shifts save it steps
PROJECTION_SHIFTS, PROJECTION_COLUMNS = 22, 25  # of a usual projection, with columns for each port
COMPLEX_SHIFTS, COMPLEX_SOLVES = 8, 24  # for the rows of a usual interpolation

# What a model's entries say of it
MILD_SKEW = 0.25  # skew part over symmetric part, up to which the latter rules the poles
PENALTY = 1e8  # a diagonal entry this far above the rest of its row fixes its unknown
ORDINARY = 1e2  # the most that entries of one kind differ without a penalty
NEGLIGIBLE_RESPONSE = 1e-6  # of an ordinary one. What is left out below this counts as an error
ALIKE = 1e3  # sizes within this factor of each other cost no digit that matters
BALANCED_ROW = 0.1  # a row whose sum is less than this share of its moduli leaves constants alone
LOGARITHMIC_SWEEPS, ROW_SUM_SWEEPS = 40, 10  # of equilibration. More would drift along a flow
ROUNDING_BIAS = 1 / math.pi / 100  # keeps round sizes away from a tie between two powers of 2
SYMMETRISING_STEPS = 500  # of conjugate gradients, which bounds their cost on a long chain
WEAKEST_COUPLING = 1e-6  # against the diagonal: an unknown with less is a prescribed value
SYMMETRIC_LOG = 0.1  # log₂ of the ratio of two opposite entries that still count as equal

# Dense kernels
SYLVESTER_LEAF = 48  # below this size LAPACK's unblocked solver is as fast as recursion
PEAK_TOLERANCE = 1e-6  # of the H∞ norm, which is far more than any choice of a point needs
FLAT_PEAK = 1e-9  # samples that agree this closely lie on the top
HIGHER_PEAK = 1e-12  # a smaller rise is rounding, and would move a peak away from ω = 0
LEVEL_SET_ROUNDS = 20  # the method converges quadratically, so only rounding gets this far
ZOOMS, ZOOM_SAMPLES = 8, 17  # each zoom narrows the interval around a local peak eightfold
PASSIVITY_ROUNDING = 1e-9  # of the gain: an eigenvalue of R + R* no more negative counts as 0
PASSIVITY_PER_DECADE = 8  # first samples. They only save time, as the pencil misses no frequency
BEYOND_POLES = 1e3  # how far those samples reach past the poles, where the response is flat
PAST_UNSTABLE = 10  # times the real part that rounding gave a pole, by which that test is shifted
