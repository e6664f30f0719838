"""The constants of the search, each with its reason.

They were set on the examples and on variants of them, and none depends on a particular problem. Seconds here are
estimates from counts of arithmetic, and never read from a clock.
"""

# Rounds, between which a search can be saved or stopped.

ROUND_SECONDS = 0.2
"""The work of one task."""
ITERATION_SECONDS = 5e-4
"""What an iteration costs in the interpreter, however few the candidates."""
TASK_SECONDS = 4e-3
"""Less work than this does not pay for its way to another thread."""
WORK_BETWEEN_SCORES = 12
"""A pulse from a cheaper model is scored on the exact one after so many times the work of that score."""
WORK_BEFORE_A_SCORE = 3
"""The same for a descent that has ended on a reduced model."""

# The choice of a local method.

GRADIENTS_WORTH_ONE_JACOBIAN = 40
"""About so many L-BFGS iterations gain as much as one of Levenberg-Marquardt."""
MANY_MEMBERS = 32
GRADIENTS_WORTH_ONE_JACOBIAN_OF_MANY = 5
"""No pulse suits so many members exactly, and least squares loses its quick convergence on a residual that stays."""
CHEAP_JACOBIAN_SECONDS = 1.5e-3
"""Below this the interpreter's share dominates, and the method with fewer iterations wins."""
LONGEST_JACOBIAN_SECONDS = 0.4
"""A longer iteration would keep a request to stop waiting."""
FIRST_DAMPING = 0.03
"""Of Levenberg-Marquardt, as a share of the mean diagonal of the Gram matrix."""
FIRST_MOVE = 0.05
"""The largest change of a coordinate in an L-BFGS step that has no curvature to go by."""
LBFGS_MEMORY = 30
BOUND_MARGIN = 1e-5
"""L-BFGS begins this far inside the box, since the slope of x = sin θ is 0 on a bound."""

# How long a refinement goes on: its most iterations, and the fall of log(cost) in one below which it has converged.

LEAST_SQUARES_LIMITS = {"first": (200, 3e-3), "trial": (60, 5e-3), "polish": (1000, 1e-3), "smoothing": (32, 5e-3)}
GRADIENT_LIMITS = {"first": (3000, 1e-4), "trial": (300, 5e-4), "polish": (5000, 2e-5), "smoothing": (300, 5e-4)}
GUIDED_LIMITS = (40, 1e-2)
HALVING_SHARES = (2 / 15, 1 / 3)
"""After these shares of a trial's iterations, the worse half of a batch is dropped (successive halving)."""
FIRST_HALVINGS = (100, 250, 500, 1000)
"""The same for first starts, in iterations. Only a gradient method takes so many."""
FIRST_HORIZON = 0.75
"""A first start is dropped if, at its rate, the goal is further away than this share of its iterations."""
FIRST_PATIENCE_SECONDS = 20.0
"""A polish ends when its cost would take longer than this, or than the search so far, to fall by a factor e."""
FIRST_PATIENCE_STARTS = 2.0
"""With a cheap level to fall back on, that patience is at most the work of so many starts on the top one."""
PROMOTED_SHARE = 0.25
"""Of the candidates of one level, the best that go on to the next."""
SAME_COST = 1.03
"""A rough stage that ends within this factor of its exact score, and further from the threshold, ends a polish."""
GUIDE_GRADIENTS = 2.0
"""A reduced model lends its curvature to a polish if its Jacobian takes no longer than so many gradients."""
EXACT_OVER_CLOSED_FORM = 30.0
WEAKENING_WEIGHT = 1e-2
WEAKENING_ITERATIONS = 100
"""Where the exact gradient takes so many times longer, a polish first descends with this weight of the power."""
PENALTIES = (1e2, 1e4)
"""A polish that still breaks a constraint goes on under each of these."""

# Reduced models.

REDUCTION_SECONDS = 0.3
"""A start that is refined in less than this is not worth a cheaper model."""
CHEAP_ENOUGH_SECONDS = 0.06
"""Once a start takes less, a still cruder version of the same reduction would only mislead."""
LEVEL_GAIN = 1.7
"""A level must be so many times cheaper than the one above it."""
COARSE_ANGLE = 0.3
"""Radians of half the spectrum of H in one coarse sample. Nothing in the system then outruns the samples."""
FEWEST_COARSE_SAMPLES = 24
SAMPLES_A_WAVEFORM = 8
"""What a spline's knot or a Fourier term keeps on a coarse grid."""
MEMBER_DISTANCE = 1.3
"""Radians over the pulse by which a member may differ from the kept member that stands for it."""
NARROW_ENSEMBLE = 0.5
"""An ensemble within so many radians of its centre acts as one member."""
WIDE_ENSEMBLE = 3.2
"""From so many radians around its centre, members can settle on different phases of the same gate."""
DENSE_ENSEMBLE = 12
"""With fewer members, none lies on the border between two such phases."""
WEAK_NOISE = 0.15
"""Noise that changes no probe's infidelity by more than this does no part of the job, and is left out at first."""
WEAKER_LINK = 2.5
"""A basis state is kept if it is reached by links at most so many times weaker than those that the task needs."""
FAINTEST_EFFECT = 0.05
"""Radians over the pulse. A transition that is driven less than this has no say in the choice of a rotating frame."""
ROUGH_FLOOR = 1e-9
"""What single precision can resolve."""
NOISELESS_FLOOR = 1e-5
CENTRAL_FLOOR = 1e-3
"""The other members undo a smaller error of the central one."""
REDUCED_MODEL_FLOOR = 2e-5
"""A model with fewer levels or without its fast carriers says nothing about smaller errors."""
FIRST_PROMOTION_SECONDS = 2.0
"""Short of the goal, a cheap level is searched for as long as a start takes on the top one, or at most for so long."""
LEVEL_SHARE_OF_THRESHOLD = 0.5
"""The share of the goal that is asked of a cheaper model, which leaves room for what it lacks."""
UNFAITHFUL = 3.0
"""A level cannot rank pulses if its best, once polished on the exact model, is so many times better or worse."""
OUTRUN = 50.0
"""A descent on a cheap level ends once the exact score of its pulse is so many times its cost there."""
MISLEADING = 0.3
"""Such a level is dropped altogether if the worse of the two costs is over this share of a fresh draw's."""

# The evolution.

OPENING_STRENGTHS = (0.15, 0.1, 0.6, 0.25)
"""The weakest draw of each opening generation, as a share of the range."""
MIXING_ANGLE = 2.0
"""Radians. Where a start is expensive, each opening also draws noise that turns a state about so far.

Stronger noise stays in the polished pulse, and half as much no longer leads a molecule to its gate.
"""
RABI_CURVE_POINTS = 13
"""The strength for that angle is interpolated between so many shares of the range."""
BAND_MARGIN = 1.5
FEWEST_BAND_CYCLES = 12
"""That noise reaches to this factor over the fastest transition, and so many cycles over the pulse beyond."""
WEAKEST_DRAW = 1 / 64
TRIAL_BATCHES = ((128, 150e-6), (64, 400e-6), (16, 5e-3), (4, 30e-3), (1, float("inf")))
"""How many trials are refined side by side, up to so many seconds for an iteration of one."""
FREE_BATCH_SECONDS = 1.2e-3
"""First starts up to this much work an iteration cost little more than one, since the interpreter's share is equal."""
POPULATION_RANGE = (4, 32)
MUTATION_RANGE = (0.3, 0.9)
CROSSOVER_RATE = 0.9
"""F and CR of Storn and Price."""
STRENGTH_DRIFT = 0.5
"""The standard deviation, in octaves, by which a fresh draw's strength differs from its parent's."""
UNTRIED_STRENGTH_SHARE = 0.3
"""Of the fresh draws, those whose strength is not inherited, so that no range is ruled out for good."""
PERTURBATION_RANGE = (0.05, 0.5)
"""Of the noise that is added to a parent, as shares of the spread of its own coordinates."""
DRAW_HARMONICS = 8
SQUARE_DRAW_SHARE = 0.2
OPERATOR_MEMORY = 0.9
"""What remains, after a generation, of the record of an operator's gains."""
LEAST_OPERATOR_SHARE = 0.3
"""Of the trials, shared evenly among the operators whatever their record."""
SIGNIFICANT = 0.99
"""A cost must fall below this share of another to count as progress."""
LEAST_PATIENCE = 30
PATIENCE_WHEN_AGREED = 3
"""Generations without progress that end a population."""
SOLVED = 1e-7
"""A rough cost under this deserves a polish, whatever the goal."""
IN_SIGHT = 10.0
IN_SIGHT_LATER = 2.0
"""In the openings and after them, a pulse is polished if its rough cost is within this factor of the goal."""
HOPELESS = 0.05
HOPELESS_GENERATIONS = 8
"""While no pulse has a lower cost, ansatzes are tried early, and for so many generations none is worth a polish."""
EXACT_OVER_ROUGH = 3.0
"""Where the exact model is so many times more expensive, a polish begins on the rough one."""
ROUGH_MARGIN = 1.02
"""A rough cost that is higher than the last polished one by less than this factor may still be the better pulse."""
NOTABLE_GAIN = 0.8
"""The work that a result took is that up to its last fall to this share."""
FLAT = 1e-5
"""Costs within this share of each other are equal."""
FLATNESS_DRAWS = 32
"""If so many random pulses all cost what the best does, no pulse changes the cost."""

# Ansatzes of starts.

ANSATZ_POPULATION = 24
ANSATZ_GENERATIONS = 40
ANSATZ_PATIENCE = 6
ANSATZ_PROGRESS = 0.97
"""An ansatz's search ends when its best cost has not fallen to this share within so many generations."""
ANSATZ_HURDLE = 0.12
"""That share is lower by this times the cost, since an ansatz that creeps along near 1 does not hold the gate."""
MOST_ANSATZ_NUMBERS = 16
"""Plain Differential Evolution is quick up to about this dimension."""
ANSATZ_GROUP = 8
"""Where a pulse is expensive to score, the members breed so many at a time."""
ANSATZ_ENOUGH = 5e-3
"""From here a local descent on all the samples is quicker."""
ANSATZ_EVALUATIONS = 1500
"""About what all ansatzes take together."""
ANSATZ_SPACING = 4.0
"""Ansatzes are searched again when the work has grown by this factor, so their share of a long search is small."""
USEFUL_WINNER = 0.95
"""The winner of an ansatz becomes a start if its cost is under this share of that of an unrefined pulse."""
SYMMETRY_BREAKING = 2e-3
"""The noise, as a share of the range, that is added to an ansatz's best pulse."""

# A named method.

FIRST_POLISH = 10
"""Generations. Each later polish comes when their count has grown by half."""
POLISH_SPACING = 1.5
GENERATIONS_A_STEP = 50
ENGINE_PATIENCE = 300
ENGINE_PROGRESS = 0.999
"""Without a budget, a named method ends after so many generations in which its cost has not fallen to this share."""

# After the goal: more levels, and a smooth pulse.

AFTER_GOAL_RESERVE = 0.1
"""With no goal, the share of a budget of time or evaluations that is kept for the steps after the search."""
SCORES_A_SET_UP = 8
"""A larger model takes about as long to set up as so many exact scores. None is begun with less time left."""
LONGEST_CHECKED_SCORE = 0.15
"""Seconds. A search on a still larger model would take minutes, so the check is left to the result's warning."""
GIVEN_UP = 0.01
NEGLIGIBLE_COST = 1e-12
"""With no goal, a smoother pulse may be worse by this share, or have this cost."""
MOST_LEVEL_STEPS = 3
"""How often a truncated oscillator may gain levels."""
HOLDS = 1.5
"""A pulse holds if its cost with more levels is within this factor of the goal."""
BEYOND_REPAIR = 0.05
"""A pulse with a higher cost on more levels works by the truncation, and a fresh start gets there sooner."""
ROUGH_CHECK = 2e-6
"""For a goal above this, the rough accuracy can tell how much more levels change the cost."""
LEVELS_PATIENCE = 3.0
LEVELS_PATIENCE_SECONDS = 3.0
"""The search with more levels has stalled after so many times the work to the goal, and so long, with no gain."""
SMOOTHING_SECONDS = 0.25
SMOOTHING_SHARE = 0.5
"""The work for a smooth pulse: so long, or this share of the work to the goal if that is more."""
LONGEST_SMOOTHING_SECONDS = 1.0
"""Where iterations are slow, the best pulse alone may take this long."""
SMOOTHING_OVERRUN = 1.4
"""An attempt that is under way may take the work to this factor."""
FIRST_PENALTY = 0.02
"""The first λ·roughness. It moves a pulse far, and is yet much less than the cost of no pulse at all."""
FEWEST_SMOOTHING_ITERATIONS = 6
WEIGHT_FACTORS = (0.03, 0.6)
"""The range of the factor from one λ to the next."""
SMOOTHING_MARGIN = 0.8
"""The share of the threshold at which λ is lowered no further, which leaves room for the error of the rough model."""
MOST_SLIDES = 3
SMOOTHING_STARTS = 8
SMOOTHING_HALVING_SHARES = (0.25, 0.5)
SMOOTHER = 0.96
"""A pulse must be less rough by this factor to count as smoother."""
WORTH_THE_TRADE = 0.88
"""The first pulse is given up only for one that is less rough by this factor too."""
REGULARIZED_STEP_SECONDS = 1.5e-4
