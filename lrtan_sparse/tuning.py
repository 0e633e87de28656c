"""Every threshold of the reduction, each with its reason. Errors and sizes are relative."""

import math
import sys

EPSILON, TINY = sys.float_info.epsilon, sys.float_info.min

# Rounding
UNIT_ROUNDOFF = EPSILON / 2  # a singular value below this share of the largest holds no digit
ROUNDING = 1e-14  # of a sum of some fifty terms, such as an assembled entry or an inner product
SINGULAR = 1 / ROUNDING  # the condition at which that error can make a matrix singular
ZERO_SOLUTION = TINY**0.9  # a solution this small has lost its digits to underflow
INVERTIBLE = TINY**0.25  # the least size whose reciprocal can still be squared and summed safely
TINY_PIVOT = EPSILON**0.5  # a change of the diagonal that turns a zero pivot into a safe one
LEAST_SIZE = TINY**0.5  # stands in for a gain of zero, so that a quotient stays finite
PRODUCT_ROUNDING = 16 * EPSILON  # of one row of a sparse matrix times a vector
EXACT = 100 * ROUNDING  # an error that a few dense steps leave by rounding alone
STIFFEST = 1 / EXACT  # the span of poles beyond which dense work leaves the slowest no digit
NEW = 1e3 * ROUNDING  # a vector with less than this outside a basis adds only rounding to it
NOISE = 1e4 * ROUNDING  # what a well-conditioned large solve leaves of a result that is zero
UNDAMPED = NOISE  # a damping ratio that cannot be told from none
HALF_PRECISION = EPSILON**0.5  # what products with smooth modes of a fine mesh may keep
USUAL_ROUNDING = 1e-6  # an error up to this may be rounding in a stiff but ordinary model
CANCELLATION = 1e4  # terms that are this much larger than their sum cost too many digits
MOST_GROWTH = 1e6  # of a change of state, beyond which it scatters a multiple pole
FEWEST_DIGITS = 9  # a matrix whose entries all have fewer is taken as exact, not as rounded
RANGE = 64  # powers of 2 on either side of 1, within which no product of a run overflows

# Accuracy of sparse solves
TIGHTEST = 10 * ROUNDING  # a residual or backward error that only rounding leaves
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
LOOSE_ITERATIONS = 12  # nor does a structure's loose solve, which then takes about five
SLOW_ITERATIONS = 5  # for each digit, where multigrid that suits the matrix takes two
GMRES_RESTART = 30  # PETSc's default, so that both engines converge alike
PRESB_RESTART = 6  # saves memory, and costs next to nothing on a spectrum in [1/2, 1]
DIVERGED = 1e10  # growth of the residual. That of CG may rise far before it falls
STAGNATED = 1e-6  # SciPy's GMRES may stop at rounding below this, and the true residual decides
EIGEN_RESTARTS = 40  # bounds the solves that are lost where eigenvalues do not converge
ROUGH_EIGENVALUES = 1e-2  # a tolerance above which a small Arnoldi basis is enough
DEPENDENT_RITZ_VECTORS = 1e-12  # the two vectors of a conjugate pair agree this well

# Multigrid
BLOCK_WIDTH = 8  # columns of a solve: in single precision they fill one register of 256 bits
REUSE_WITHIN = 3.2  # a hierarchy serves shifts within half a decade of its own
SMOOTHER_FROM = 0.01  # of the cells' mean rate: below this, a shift needs coarse levels for sure
SMOOTHER_SHARE = 0.25  # a smoother that recovers this much of a constant needs no coarser level
COARSEST = 200  # unknowns of a level that is cheaper to invert on every rank than to coarsen
PYAMG_COARSEST = 100  # the same for PyAMG, which takes a pseudo-inverse
SMOOTHING_SWEEPS, POWER_STEPS = 4, 8  # leave only local averages of noise; find a radius to 10%
BOOTSTRAP_ROUNDS, BOOTSTRAP_STEPS = 5, 6  # of a structure's set-up, and of LOBPCG in each: the most
SETTLED_MODES = 2  # a cycle that lowers no eigenvalue by this factor already holds their modes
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
LEAST_WORKSPACE, MOST_WORKSPACE = 20, 1_000_000  # percent above MUMPS's estimate worth trying
WORKSPACE_GROWTH = 3  # each attempt costs a factorisation, so there should be few
ROWS_PER_RANK = 25_000  # with fewer, a rank spends more time on messages than on arithmetic
LEAST_RANKS = 2  # in a group of a small model, whose solves are over before one rank has its copy
MOST_THREADS = 8  # of a rank: more share one memory bus, and each border weakens the smoother
ENTRIES_PER_THREAD = 300_000  # with fewer, waking a thread takes longer than its work
THREADED_ORDER = 700  # of dense matrices: on smaller ones BLAS's threads spin more than they work
PANELS_FROM = 5e8  # entries times columns of products that take as long as loading the kernels
POOR_PARTITION = 3  # times the coupling between cubes of a mesh, from which renumbering pays

# The cost model, in nominal seconds fitted on 2D and 3D meshes. Only their ratios matter.
FLOP_TIME = 1 / 3e10  # in the dense fronts of a factorisation
SMALL_FRONT_TIME = 40e-9  # factoring, for each entry of the factor that lies in small fronts
SUBSTITUTION_TIME = 1.3e-9  # for each entry of the factor and each column
MUMPS_CALL_TIME = 0.4e-6  # for each unknown: the bookkeeping of one solve by MUMPS
COARSENING_TIME = 250e-9  # of multigrid, for each entry of the matrix
NEW_SHIFT_TIME = 20e-9  # likewise, to move its levels to another shift
MULTIGRID_SOLVE_TIME = 40e-9  # likewise, for an average solve of one column
BOOTSTRAP_TIME = 800e-9  # likewise, the set-up of multigrid for a structure
DAVIDSON_TIME = 1600e-9  # likewise, the loose solves of a usual band, for each block of loads
MULTIGRID_IN_3D = 0.6  # of these three, since the coarse levels are smaller there
PRODUCT_TIME = 3e-9  # for each entry of the matrix and each column
BASIS_TIME = 1e-9  # all products with a basis, for each unknown and the square of its columns
DENSE_TIME = 3e-9  # all dense work on a surrogate, for the cube of its order
STRUCTURE_FILL = 3  # with several unknowns a node, factors take so much more time and memory
COPY_BYTES = 100  # for each entry of the matrix: a copy of its terms, with their multigrid
FACTOR_BYTES = 20  # for each entry of the factor, with the solver's workspace
SEPARATOR_IN_3D = 10  # separator² over the unknowns, which stays below this on a 2D mesh
SLOWDOWN = {"hypre": 1.0, "gamg": 2.0, "pyamg": 4.0, "superlu": 4.0}  # against these times
DIRECT_SCALING, MULTIGRID_SCALING = 0.5, 0.8  # the speed-up on r ranks is r to these powers
BLOCK_SCALING = 0.4  # an iterative solve of c columns at once takes c to this power times as long
ADI_SHIFTS, ADI_STEPS, ADI_SOLVES = 9, 70, 55  # of a usual run, with the solves for each input
ITERATIVE_ADI_SHIFTS, ITERATIVE_ADI_SOLVES = 20, 45  # cheap shifts save it steps
PROJECTION_SHIFTS, PROJECTION_COLUMNS = 22, 25  # of a usual projection, with columns for each port
BLOCKS_IN_2D = 0.8  # the same power where rows are short, so that the vectors make the traffic
BAND_SHIFTS, BAND_COLUMNS = 2, 40  # of a structure's usual band, with columns for each input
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
STEP_DECIMALS = 11  # time steps that agree so far differ by rounding, and share an exponential
KEPT_EXPONENTIALS = 64  # bounds their memory where all steps differ

# Messages about settings, which must stay readable whatever the input
MOST_PROBLEMS, LONGEST_VALUE, LONGEST_PLACE, LONGEST_TEXT = 5, 80, 120, 400
LIKE_A_NAME, LIKE_A_KEY = 0.6, 0.8  # for a suggestion: difflib's default, and more across sections
CACHE = 2**18  # entries that are evaluated at once, so that they stay in the cache
PANEL = 16  # rows of a back substitution that one matrix product brings up to date
SINKHORN_SWEEPS = 50  # the scales of the ports are rounded to powers of 2, so these are plenty
MOST_DENSE = 6000  # states of a surrogate: about 3 GB, and minutes for each Schur form
MOST_FOR_LEVEL_SETS = 500  # states of an error. With more, its peak is sought from its poles
MOST_DEFINITE_CORNERS = 256  # of a box of parameters, each at the cost of a Cholesky factor

# The errors, as docs/results.md defines them
PEAK_FLOOR, POINTWISE_FLOOR = 1e-3, 1e-2  # of a channel's neighbours: a zero must cost no state
NOTCH_FLOOR = 1e-6  # of a channel's own peak, since an antiresonance may be infinitely deep
COARSE = 0.1  # an error that leaves a single digit: it ends `valid_up_to`, and draws a note
FAR_OFF = 0.5  # a pointwise error at which a response is of no use
STEADY_LIMIT = 1e-5  # of a steady state that is called exact
EXACT_STEADY = STEADY_LIMIT / 100  # a miss that is left alone, since a solve may be no better

# Sampling a response
SAMPLES_PER_DECADE, SHARP = 16, 0.2  # so many resolve every pole with a higher damping ratio
ACROSS_A_PEAK = (-3, -1.5, -0.7, 0, 0.7, 1.5, 3)  # samples of the others, in half widths
LIGHT_DAMPING = 0.1  # the damping ratio below which a pole is a resonance
BELOW_POLES = 30  # a response is flat this far below its slowest pole
BESIDE_ZERO = 1e-3  # of the slowest pole: stands in for ω = 0 where that is a pole itself
ABOVE_POLES = 100  # times the fastest pole: there, under 1% of any squared H2 norm is left
HUMPS, HUMP_ZOOMS = 8, 3  # the highest local peaks of an error are narrowed down to 4% of a step
NOTCH_ROUNDS = 6  # halvings of a step, which find an antiresonance 64 times as narrow
MOST_SAMPLED = 2**22  # entries of all samples, which bounds their memory at 64 MB
ERROR_SAMPLES = 200  # enough to tell in which tenth of a decade an H2 error lies
NARROWEST_PANEL = 1e-9  # of its frequency, which takes a quadrature past an undamped pole
LOWEST_IN_BAND = 1e-6  # of a band's top: it stands in for 0 on a logarithmic scale
FIELDS, FIELD_SAMPLES = 10, 1000  # mode shapes that are drawn, and frequencies that rank them

# The driver. The surrogate's error is a share of the reduced model's.
AIM, TRUSTED = 0.02, 0.1  # what it is built for, and the most that the error figure may rest on
AIM_IF_SMALL = 1e-4  # where ADI is cheap: the points then do not depend on the surrogate's error
CHEAP = 20_000  # entries of B, below which the aim falls smoothly towards that
MOST_OFF_AIM = 2.5  # an estimate is no surer than this, so such a miss is not worth another round
LEAST_TIGHTENING = 30  # of a surrogate that true solves contradict, so that one retry does
FIRST_GUESS, BEST_GUESS = 1e-3, 1e-7  # the usual and the least error where only `order` is set
HEADROOM = 100  # iterative solves allow for a later run this far below the tolerance
CHECK_MARGIN = 1e-2  # a check's own error, as a share of the error that it checks
CHECKS_IF_SMALL = 6  # frequencies of each kind where solves are cheap. A large model gets one
INTERPOLATION = 1e-9  # iterative solves keep the interpolation conditions to this
HARMLESS = 1.2  # the most that exact rows, an exact steady state or passivity may raise an error

# The plan. Sizes are in states.
DENSE_FOR_DIFFUSION, DENSE_OTHERWISE = 300, 700  # up to these a Schur form is quicker than ADI
DENSE_AS_RESCUE = 3000  # a Schur form takes about a minute, which beats giving up
MOST_FOR_DENSE_DAMPING = 1500  # unknowns for which `ratio` is written as a dense matrix
FAR_MORE_INPUTS = 3  # for each output: from here on ADI is quicker on the dual
ONE_SIDED = 4  # times the ports on the thin side: with more in all, ADI beats a projection
TWO_SIDED_DOWN_TO = 3e-5  # a tolerance below which it does so with sensors apart from sources
STAND_IN_DAMPING = 0.01  # for an undamped structure: that of welded steel

# Poles that are kept exactly
MOST_UNSTABLE, MOST_ON_AXIS = 200, 12  # poles and frequencies: the work starts again for each
SAME_POLE = 1e-2  # two estimates this close are taken for one pole
SETTLED_POLE = 1e-7  # a projection's pole that moves less is one of the large model
POLES_AT_ONCE, LOOKS = 6, 3  # eigenvalues sought around a target, and closer looks at a suspect
FROM_A_POLE = math.pi * 1e-4  # how far a shift stays off, so that its matrix is regular
FROM_ZERO = 1e-10, 1e-5, 1e-2  # the same for a simple, double and triple pole at 0, over the rate
FROM_A_MODE = 1e-4  # and for an undamped mode, over its frequency
LARGEST_JORDAN_BLOCK = 8  # rounding scatters a larger one by over 1%
CLUSTER_RADIUS = 0.1  # of the shift's distance, so that each step of the iteration gains a digit
SUBSPACE_STEPS = 12  # which then reach rounding
SPARE_COLUMNS, LARGEST_CLUSTER = 2, 256  # the former show that a cluster is complete
NOISIEST_CLUSTER, NOISIEST_SUBSPACE = 1e-7, 1e-5  # misfits that a stiff model's solves may leave
RIGID_GAP = 100  # the least ratio of the first elastic ω² to that of any rigid-body mode
NEUMANN_STEPS = 40  # of a series that gains about a digit in each
NEAR_AXIS = 1e-4  # a pole with a larger damping ratio is off the axis, however stiff the model
FAR_POLE = 1e-5  # of the largest inverse distance from a shift: smaller ones are inaccurate
SPECTRAL_BOUND = 3e-2  # the accuracy of the fastest and the slowest pole: two digits are plenty
SPECTRAL_BOUND_IF_SMALL = 1e-4  # more, so that the engines seldom round a bound differently

# A singular E or a singular pencil

MASS_STEPS = 200  # conjugate gradients need about 20 on a finite element mass matrix
HIGHEST_INDEX = 3  # that of constraints on the positions of a mechanism
NEAREST_GAP, USUAL_GAP, WIDEST_GAP = 1e3, 1e4, 1e6  # the projector's shift over the fastest pole
PROJECTOR_ORDER = 5  # its error is the inverse of that gap to this power, which is rounding
GAP_TRIES, EMPTY_TRIES = 10, 4  # shifts, and those that see no pole: they span 24 decades
GAUGE = 1e3 * ROUNDING  # of the diagonal: above its rounding, and below any mesh's softest mode
LEAST_REGULARISATION, MOST_REGULARISATION = NOISE, 1e-6  # change in a band that buys a regular E

# ADI
MINOR = 1e-2  # a direction with this share of the largest can wait for a later step
NEARBY = 0.05  # a second shift within this distance gains nothing
MOST_CYCLE_STEPS, MOST_REPEATS = 1000, 12  # bound the search for a plan of shifts
MODES_PER_SHIFT = 16  # only the leading Ritz modes are accurate enough to plan by
RITZ_SPREAD = 0.3  # a Ritz value is usually nearer to a pole than its residual bounds
MANY_COLUMNS = 600  # of the factor: beyond this, their dense work outweighs the factorisations
WIDEST_RITZ_SPACE = 192  # its orthogonalisation then costs as much as a factorisation
SUSPECT = 100  # a residual this far above what it should be hints at an unstable pole
FIRST_SEARCH = 12  # after so many shifts from Ritz values, and at each doubling, one is sought too
LEAST_GAIN = 0.05  # of the residual's logarithm, for a step that repeats its shift
AT_A_POLE = 1e-3  # a shift this near to an unstable pole is moved aside

# The projection of symmetric diffusion
SHIFT_SPACING = 10  # after exact solves, the error hardly ripples between such shifts
CLOSEST_SHIFTS = 0.2  # decades: after loose solves, nearer ones need none between them
BEYOND_CELLS = 3  # the fastest pole over the largest ratio of the diagonals, on usual elements
OVERLAP_MARGIN, LEAST_OVERLAP = 3, 0.03  # of residuals: one at jω may overlap more, or by chance
LOOSEST_COLUMN, TIGHTEST_COLUMN = 0.1, 0.003  # of a solve: a step at jσ gains less than that anyway
SOLVE_MARGIN = 6  # a solve aims this far below its limit: an iteration is cheaper than a step
SLACK = 2  # an error this far above its goal is not worth another visit
MOST_STEPS_AT_A_SHIFT = 30  # where each should gain a factor of 6 or more
MOST_DIFFUSION_COLUMNS = 4000  # the dense work grows with their cube
USUAL_COLUMNS, RESIDUAL_COLUMNS = 15, 10  # for each port, which have to fit in memory
ROWS_AT_ONCE = 3  # exact rows for each port, which then take the memory of those residuals
SOLVER_BYTES = 80  # for each entry of A: multigrid, and the matrices of a complex shift

# The projection on a rational Krylov space
MOST_PROJECTED = 2000  # states: each round takes an unsymmetric eigenproblem of that size
GROWTH = 1.15  # of the basis in a round. All the dense work is then three times the last round's
SKETCH, PROBES = 24, 3  # random rows that give a residual's norm within 30%, or its magnitude
WIDEST_BLOCK = 2 * SKETCH // 3  # of residuals, since a sketch needs some rows to spare
TARGETS = 3  # frequencies whose residuals make up one step, so that it serves the whole band
LEAST_WINDOW, WINDOW_PROGRESS = 4, 10  # a shift is replaced if so many steps gain less than this
COLUMNS_PER_RESONANCE = 4  # with fewer, a band is still filling, and the space has not stalled
FORECAST_FROM = 128  # columns, from which the decay of the error tells how many it will take
OFF_ROUND = 1 + math.pi / 100  # real shifts avoid round figures, where a model may have a pole

# Parameters
BATCH_PER_PARAMETER, MOST_BATCHES = 8, 6  # values to train on: a batch costs about a reduction
MOST_CORNERS = 32  # with more, a sample of them is taken
ON_FACES = 0.25  # the share of coordinates at the end of their range, where errors are largest
CHECKED_VALUES = 2  # besides the middle, since each costs a factorisation
RESIDUAL_CUT, OBSERVATIONS = 3, 2  # a residual that falls so far shows its error; those kept
STEPS_AT_A_REAL_SHIFT = 2  # further ones gain less than a new shift does

# The greedy loop
PATIENCE = 6  # steps without a gain end an iteration, since errors do not fall evenly
FLAT = 1e-3  # an error that changes by less than this share in that many steps has come to rest
MOST_TRIES = 20  # if so many of the best new frequencies add nothing, only rounding is left
LOST_DIGITS = 1e-3  # √γ is about the error. This far below it, more points cannot help
SURROGATE_MARGIN = 3  # the surrogate's error counts once for itself, and twice for the exact rows
REVISIT = 0.3  # a frequency in use wins with this share of the largest error, to save a solve
SLOWING = 0.8  # of the rate at which Hankel singular values have fallen so far
TURNING = 0.5  # of the peak: the grid reaches down until the response changes by less
FEW_OUTPUTS = 10  # a state for each is a fair price for the steady state, however few the inputs
FEW_CHANNELS, FEW_STATES = 64, 150  # with more, a step is dear, and adds many points at once
LARGEST_STEP, WEAKEST_PEAK = 0.4, 0.1  # of the order and of the error: more would overshoot
ROLL_OFF = 10  # it changes a growing response in its band by the goal over this

# Refinement
REFINE_ROUNDS, REFINE_PROGRESS = 100, 2e-3  # the SVD-Krylov iteration converges linearly
LAWSON_ROUNDS, LAWSON_PROGRESS = 40, 0.02  # and so does Lawson's, at a higher cost for each round
LAWSON_FLOOR = 1e-3  # of the mean weight: with none at all, an error could grow unseen
WITHIN_REACH = 10  # a fit of B and C alone lowers the largest error by no more than this
MOST_TRUNCATIONS, FAR_BELOW = 100, 0.8  # orders that are measured, until one this far down misses
MOST_EXCHANGED = 12  # points. The cost grows with their square, and with more there is little gain
