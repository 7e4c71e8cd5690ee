"""The tuning constants, each with what it is, and after the colon what goes wrong without it.

Ratios of weights, heights and masses are in e-folds. `benchmarks/calibration.py --set` tries others.
"""

# The budget.
SAMPLING_RESERVE = (0.1, 0.4)  # least and most share kept from the search: it leaves no estimate
AMPLE_RESERVE = 100_000  # evaluations that suffice for that: a large budget idles in reserve
ASCENT_RESERVE = 0.2  # share of the search's budget: its last points lead to no ascent
EXTRA_SHARE = 0.05  # of what is left of it, for each extra test: a small budget never converges
EXTRA_LENGTH = 0.2  # and of the search's least length: easy integrands take 5% more calls
SURPLUS_SHARE = 0.9  # of `min_evals`, for the search: the surplus only shrinks a small error
SURVEY_SHARE = 0.25  # of the budget, at most: a small budget ends in the survey

# The length of the search, in evaluations.
SURVEY = 1024  # even points at the start: basins of a thousandth of the cube are missed
MIN_SURVEY = 64  # the least batch worth asking for: a low `search` leaves no start
PER_E_FOLD = 100  # more for each e-fold by which the peak is small: its narrow rivals are missed
MAX_DEPTH = 5  # such e-folds for each axis: a needle or a pole makes the search very long
WEIGHTY = 5.5  # a peak within this of the total counts: slight ones prolong the search for ever
HITS = 30  # even points in the smallest basin found: one ten times smaller is missed
SURE_HITS = 16  # that `basin` allows for: a point at the edge of a basin does not stand out
POINTS_PER_RIPPLE = 100  # redrawn, for each basin along a rugged axis: the best alias is missed
LONGEST = 2**17  # points that either rule may ask for: a tiny basin takes the whole budget
FIND = 0.01  # the share of the integral that counts as one: gaps in a ridge prolong the search
CONTENDERS = 4  # a new peak among so many highest is a lead, however slight: a rival is missed
PATIENCE = 1.4  # times the length at the last find: the search ends while it is still finding

# What is examined at the highest peak.
SCAN = 12  # points on each axis at first, and in a trial: a rugged axis passes for smooth
RESOLVED_RUN = 3  # gaps from a maximum to a minimum, or they are halved: aliases are undercounted
COARSE_SCAN = 256  # points, up to which all gaps are halved while maxima turn up: likewise
LONGEST_SCAN = 2**14  # points on an axis: a fractal has no end
RUNGS = 150  # more towards an infinite limit, at every scale: far mass is missed
RUNG_STRIDE = 10  # one in so many, towards the end of a half-line: a fast decay beside it is missed
WITHIN_PER_PARAMETER = 14  # points near its centre: a narrow peak on a broad one is missed
WITHIN = (0.3, 1.0)  # their distances from it, in widths: likewise
NOISE_RISE = 6  # standard deviations of noise in a clear rise: noise makes every axis rugged
ENVELOPE = 16  # points at each gap from an infinite limit: sin(x) / x spends the budget
LEAST_POWER = 0.05  # by which mass must fall off towards a face: 1/x "converges"

# A round of the search.
ROUND_GROWTH = 0.33  # its exploring points, over the length so far: rounds are many, and slow
LED_SHARE = (0.3, 0.8)  # of those, led by the peaks, while even ones are owed and after: slower
REDRAWN_SHARE = 0.5  # of those, along rugged axes while they are owed points
ABOUT_SHARE = 0.25  # of the led points, about the peaks: their neighbours are missed
ACROSS_SHARE = 0.32  # with coordinates redrawn: a search for two planets outlasts its budget
WITHIN_SHARE = 0.38  # within them, the rest being at every scale: spikes on lesser peaks are missed
DIFFERENCES = 8  # steps from peak to peak, for each: a tilted lattice of maxima is left half found
RANDOM_STARTS = 12  # even points that go uphill: rivals that differ in a few coordinates are missed
APPROACH_STEPS = 4  # that they take: every one needs a full ascent
APPROACH_STENCIL = 0.003  # of their distance from a peak: the slope is lost in noise or in bends
MAX_REDRAWN = 0.7  # share of a peak's coordinates: redrawing all is only even sampling
FINEST_SCALE = 1e-9  # of a cloud about a hint or the origin: a peak in a huge box is missed
POINTS_PER_HINT = 64  # in such a cloud: a hint that just misses is useless
BLIND_SHARE = 0.25  # at every scale, while all values are zero: far support is never found
POINTS_PER_CANDIDATE = 32  # explored for each that is tested for a valley: tests take the budget
RIPPLE_STARTS = 8  # the highest maxima of the scans, which are leads: each alias gets an ascent
MAX_DESCENT = 0.95  # a point that has fallen less is raised: rounding passes for a new basin
EXCEPTIONAL = 0.25  # if a smaller share is raised, no valley is needed: narrow peaks are missed
VALLEY_PROBES = (0.003, 0.06, 0.2, 0.45, 0.75)  # of the way to a peak: one near an end is missed
CLEAR_RISE = 1.0  # the least difference in height that counts: noise makes valleys and peaks
TYPICAL_ASCENT = 16  # steps, by which ascents are rationed: they starve the exploration
ASCENTS_PER_PEAK = 3  # for each that the last round found: many peaks take thrice the calls
SLIGHT = 1e-4  # of the integral, below which a peak earns none: aliases starve the exploration
BULK_MARGIN = 4  # the bulk of a Gaussian reaches to D plus this: one peak is found many times
COVERED_RATIO = 2  # a point of lower weight is sampled already: rings take thrice the calls
AMID_RATIO = 5  # the same, amid the Gaussians: each ripple of a broad shape prolongs the search
NEGLIGIBLE = 14.0  # mass this far below the total is dropped: slight maxima fill the mixture

# An ascent. Lengths are in widths of the peak.
STENCIL = 0.2  # the step of the differences: kinks and rounding spoil the curvature
NOISE_STENCIL = 3  # more, times the root of the noise: a noisy function takes twice the calls
STRIDES = (1 / 32, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4)  # in Newton steps: skewed and bent peaks stall
TO_FACE = 0.9  # of the way there, at most: a step leaves the cube
MIN_GAIN = 0.1  # a step that gains or promises less has stalled: a ridge is followed to its end
MAX_STALLS = 5  # in a row, while the axes still change: likewise
MAX_NEWTON_STEPS = 80  # in all: an ascent may never end
AXES_TOLERANCE = 3  # the factor within which axes agree: a stencil of the wrong size is believed
SUSPECT_TOLERANCE = 20  # the same, off a top, where they never settle: a funnel takes a fifth more
POLE_WIDTH = 1e-6  # in the cube, below which a peak may be a pole: the pole is hit
WIDTH_PROBE = 1.5  # where the fall is measured: a cusp or a plateau gets the wrong width
WIDTH_STEPS = 5  # the most corrections of the widths: funnels take a third more calls

# Annealing.
MIN_ANNEALED_NDIM = 5  # below it, adaptation recovers from a poor ascent for less
ANNEALED_ESS = 0.5  # for each axis, in the first patch, or it anneals: easy peaks cost more
POPULATION = 20  # points for each axis in a generation: more cost more, and fewer collapse
SELECTED = 0.3  # the share of those that the tempered weights keep: likewise
SHAPE_RATE = 1.0  # over the noise in the shape's gradient: the shape collapses along some axes
IDLE_GENERATIONS = 8  # without a gain, that end it: it ends in a heavy tail, far from the bulk

# The size of an iteration.
REPLICATES = 8  # the least number: the error is itself too uncertain
MAX_REPLICATES = 24  # one for each axis up to here, as Sobol points gain less: likewise
EARLY_MAP_REPLICATES = 16  # for a lone map, whose first two iterations often end the run: likewise
MIN_ITERATION = 256  # points: the first fits are noise
POINTS_PER_PARAMETER = 4  # of the Gaussians, at least: likewise, in many dimensions
LAST_ITERATION_SHARE = 0.25  # of the one before, at least: a scrap passes the checks by luck
SOBOL_RATE = 0.7  # the variance a point falls as this power of the size: unlike sizes mislead

# Adaptation. An efficiency is the ESS over the number of points.
SETTLED_EFFICIENCY = 0.3  # above it a proposal can tell what is new: known mass is found again
SETTLED_AGE = 4  # iterations after which it must: a hard shape is never searched or audited
GOOD_EFFICIENCY = 0.7  # above it no Gaussians are added: they only cost time
SEPARABLE = 0.85  # above it the VEGAS map serves alone: products take more calls and time
RECENT_ITERATIONS = 6  # that are fitted together: one alone has too few points
MASS_POWER = 0.75  # flattens the Gaussians' masses: a funnel's neck gets too few points
MASS_FLOOR = 0.05  # of their mean, added to each: a light peak gets no points, and is lost
WIDENING = 0.3  # of their variances, over root D: likewise, its mouth
BIRTHS = 2  # Gaussians added in an iteration: the mixture cannot bend
IDLE_SHARE = 0.12  # below it, beside a flow or a sheet, they are barely refitted: it costs time
EM_STEPS = 2  # in a refit: new Gaussians are slow to find their places
MAX_CELLS_NDIM = 4  # cells help on rings and corners up to here: beyond, they only cost time
# The shares for mass that no iteration has sampled: equal ones waste points on the tails.
FRESH_SHARES = {"uniform": 0.05, "gaussian": 0.65, "student": 0.25, "cells": 1.0}
TRIAL_SHARE = 0.2  # for a part that is new: a good one is slow to take over
MIN_SHARE = 0.07  # for any part: the tails of a bent ridge get too few points
DEFENSIVE_SHARE = 1 / 128  # for the uniform part: weights have no bound
MIN_SHARES_ESS = 10  # of the terms that choose the shares: one heavy point chooses them
SHARE_STEPS = 10  # of that choice: it stays near equal shares, which take a fifth more calls
MAX_SKEW = 10  # by which the components' units may be wrong: a small component is neglected

# The first map of a product, from its profiles.
PROFILE_STEP = 0.35  # between knots, in widths of the peak: a longer one blurs cusps and steps
CLIFF = 8.0  # a fall between knots that may be a step: the mass before its edge is missed
MAX_TILT = 0.01  # the correlations of a peak that is profiled: most pay for a test that must fail
PRODUCT_CHECKS = 24  # points off the axes: a round peak or a funnel passes for a product
CHECK_REACH = (1.0, 12.0)  # of the first and the last, in widths: so does a peak with a shoulder
MAX_MISFIT = 1e-5  # of the product at any of them: a faint ridge or shoulder comes out low

# The flow.
FLOW_EFFICIENCY = 0.2  # below it one is started: on nearly normal shapes it only costs time
FLOW_AGE = 2  # iterations that the Gaussians have first: likewise
FLOW_POINTS = 2500  # and points: a short run spends most of its time on a fit to noise
FLOW_INTERVAL = 4  # iterations between starts: a refit stays in a local minimum
FLOW_SUFFICES = 0.5  # the efficiency above which it is not refitted: that only costs time
MAX_AUDITED_NDIM = 32  # beyond, one is started below that at once: a slight bend comes out low
FLOW_ESS, MIN_FLOW_ESS = 4, 2000  # for each parameter of a Gaussian, and more: it fits the noise
POOLED_PER_ESS = 2.5  # points for that second part: more only cost time, fewer cost calls
TEMPERED_SHARE = 0.1  # of an iteration's points, the least ESS: it collapses onto the heaviest
MAX_WARP_NDIM = 16  # a sheet is flattened up to here: beyond, the test only costs time

# Sheets.
MAX_SHEET_NDIM = 16  # a fit costs as D^6
SHEET_GAINS = (0.2, 0.05)  # in log density a point, to enter and to stay: idle ones take points
SHEET_INTERVAL = 4  # iterations between tries at a first one: most are in vain, and take time
SHEET_STEPS = 4  # of EM in a refit: a thin sheet is slow to narrow

# The audit.
SUSPECT_RATIO = 3.7  # a point this far above an ordinary weight gets a patch: mass is missed
MAX_PATCHES = 6  # in an audit: a suspect of no mass hides one that has some
CUT_POWER = 3  # by which lesser weights fade from a patch: sampled mass fails audits without end
MAX_MISSED = 0.001  # the share of the integral that it may find: a long, thin ridge comes out low
AUDIT_INTERVAL = 1.25  # the growth of a run by which a pass lapses: later fits go unchecked
AUDIT_SERIES = 3  # passes in a row that each multiply it in: audits take a seventh of a long run
FRINGE_SHARE = 0.06  # of the evaluations so far: the far end of a ridge is missed
FRINGE_REACH = (2, 6)  # in widths, past the Gaussians' centres: likewise
GENERATIONS, PARENTS = 5, 16  # of the points bred for their weight: a bent ridge's end is missed
OUTWARD = 0.5  # the longest step from a Gaussian's centre, over the distance: a ridge outruns them

# The control variate. A residual is the integral of its modulus, over that of |f|.
CONTROL_ERROR = 0.01  # the relative error at which it starts: the default tolerance pays for it
CONTROL_POSTERIOR = 50_000  # the ESS that an evidence has first: a lower rtol gives no more draws
SWEEP_AIM = 1e-5  # a panel's error, over the last residual: products and 1-D take more sweeps
RANK_AIM = 1e-2  # the same, if the rank holds the train back: a third more calls, on idle panels
SWEEP_GAIN = 2  # by which a sweep must cut the residual to earn the next: kinks take the budget
CLEAR_GAIN = 5  # the same, while sampling f does better: a kink takes several times the calls
SWEEP_SHARE = 0.25  # of the evaluations, for other sweeps then: high ranks are never reached
SWEEP_INTERVAL = 1.5  # the growth of a run between sweeps not earned: they repeat to no gain
SWEEP_COST = 4  # the evaluations to expect of one, for each value in the last train
MIN_LEADS = 4  # points that a sweep goes through: the rank is slow to grow
LEADS_PER_RANK = 0.5  # or so many for each unit of it: likewise
MAX_SPLITS = 2000  # evaluations for new panels on an axis: fewer, and poles take many sweeps
LEAST_RESIDUAL = 1e-14  # below it there is only rounding, which no sweep can cut
MAX_RESIDUAL = 0.1  # above it a train tells nothing of f: its own faults pass for flaws
MIN_RESIDUAL = 256  # points in an iteration on the residual
RESIDUAL_SHARE = 0.4  # or so many for each value in the train: sweeps are judged on a few points
RESIDUAL_WORK = 2**28  # multiplications for those, at most: they take far longer than the sweep
RESIDUAL_REPLICATES = 16  # the error often rests on one iteration, and is itself too uncertain
MIN_RESIDUAL_ESS = 20  # below it the whole residual is in doubt: singular corners are missed
ESS_POWER = 4  # by which that doubt falls: every error is inflated
MARGINALS_SHARE = 1.5  # of the points, over the fitted proposal's: narrow panels are missed
FLAWS = 2  # ascents of the residual: a small bump is missed
FLAWS_SHARE = 0.4  # of the points, likewise, for those that were missed: the error stays large
FLAW_HITS = 2  # points in a flaw or a panel that halve its part in the error: a step is missed
IDLE_EFFICIENCY = 0.05  # of a map that spends what is left: a poor one contradicts the control
LARGEST = 1e100  # of a value in the control's units: products overflow

# The estimate and the diagnostics.
WEIGHT_POWER = 1.5  # of an iteration's size: later ones, which are better, count too little
WARM_UP_GAIN = 1.5  # in variance, for which early iterations are struck: a tenth more calls
MAX_DISAGREEMENT = 4.5  # in errors, between iterations: one that missed mass still counts
SMALL_SAMPLE_INFLATION = 2.5  # over the degrees of freedom: two errors cover only 91%
MAX_EXTRAPOLATED_K = 0.7  # the Pareto index in the tail's error: one heavy point makes it infinite
MAX_PARETO_K = 0.55  # for "converged": an error is quoted where the variance is infinite
MAX_ON_FACES = 0.003  # the share against a limit, likewise: the mass beyond it is lost
HOPELESS_ON_FACES = 0.006  # the share at which the run ends at once: it spends the whole budget
ROUNDING = 1e-15  # the least error, over the integral of |f|, for each axis and one more
ROUNDING_PER_PRODUCT = 4e-18  # or for each in a train's value: seconds go on the 14th digit
MAX_LOG_ROUNDING = 1e-3  # that counts: ln L with a huge constant added never converges
MIN_ESS = 100  # for "converged": a few points agree by chance
MIN_POSTERIOR = 2000  # the ESS that an evidence goes on to: a posterior too coarse to plot
POSTERIOR_SHARE = 0.2  # of the budget, if that is less: a small budget never converges

# Going on from evaluations alone, when a run's state is lost.
LATE_SHARE = 0.3  # of them, the last, that are taken for its sampling: the search's blur the fit
INHERITED_ESS = 600  # of those, to do without a new search: one that was cut short is trusted
DENSITY_GAUSSIANS = 192  # for the density of those points: one of many modes passes for a poor one
INHERITED_GAIN = 0.01  # in log density, for each Gaussian of the proposal: iterations are too large
HEAD_START = 0.65  # of MIN_POSTERIOR, to expect of the first new iterations: many more are needed
INHERITED_REFITS = 4  # on those alone: new points must make up for a poor fit

# Batches.
FIRST_BATCH = 128  # points, before the size of a value is known: large arrays exhaust memory
DEFAULT_BATCH = 64  # wider ones lengthen the search in proportion: the added workers idle
SPARE_BATCHES = 8  # of exploring points, drawn at once to fill others: drawing is slow

# Bounds without which memory, or time for each point, grows with the run.
BLOCK = 2**14  # points handled at once
AHEAD_PER_THREAD = 2  # blocks that are drawn before their turn
MAX_AHEAD = 2**21  # coordinates in those
MAX_ASKED = 2**21  # coordinates in a batch
MAX_ITERATION = 2**24  # points in an iteration
MAX_KEPT = 2**15  # of those, kept
WHOLE_ITERATIONS = 12  # that keep so many
MAX_ARCHIVE = 12_000  # points of the search
SHORTLIST = 4096  # of a round's, that join them
MAX_PEAKS = 1000
MAX_EXCHANGES = 2**15  # of coordinates, about: beyond 50 axes, only of small components
MAX_ASCENTS = 64  # in a round
MAX_GAUSSIANS = 48  # and two for each peak
MAX_SHEETS = 8
FITTED_PER_TERM = 30  # points, for each term of each sheet
MAX_FITTED = 20_000  # points in a refit
MIN_FITTED = 1500  # of those, for the Gaussians and the shares
FITTED_PER_ESS = 2  # but no more than so many for each effective point
FITTED_PER_PARAMETER = 30  # and more for each parameter of the Gaussians
