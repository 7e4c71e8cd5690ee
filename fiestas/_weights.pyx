"""Arithmetic on importance weights. A name that starts with `log` holds natural logarithms."""

from collections import namedtuple

import numpy as np

from libc.math cimport INFINITY, exp, log, sqrt

from fiestas._kernels._arrays cimport (
    Doubles, Indices, copied, doubles, empty, empty_like, expect, new_indices, zeros
)
from fiestas._kernels._random cimport Source, below, source_of, uniform, uniforms
from fiestas._kernels._selection cimport rank, select
from fiestas._kernels._vector cimport dot, exps, largest, logs, total

LOG_TINY = -200.0  # weights are kept above this, relative to the largest, so that none is zero
cdef double MIN_LOG_POWER = -700.0  # of tempering: enough to flatten any finite weights
cdef double POWER_TOLERANCE = 0.02

# The `size` weights above `exp(log_threshold)`, of which a share t^(-1/k) exceed t times it.
# They have a variance if k is below 1/2, and a mean if it is below 1.
ParetoTail = namedtuple("ParetoTail", ["k", "log_threshold", "size"], module=__name__)


cdef double _to_relative(Doubles x, double floor) noexcept nogil:
    """Turn log weights into weights over the largest, and return the logarithm of that."""
    cdef double top = largest(x.at, x.size)
    cdef Py_ssize_t i
    for i in range(x.size):
        x.at[i] = max(x.at[i] - top, floor)
    exps(x.at, x.size, x.at)
    return top


cdef double _size(Doubles weights) noexcept nogil:
    cdef double whole = total(weights.at, weights.size)
    return whole * whole / dot(weights.at, weights.at, weights.size) if whole > 0 else 0


cdef object _normalised(Doubles weights):
    cdef double factor = 1 / total(weights.at, weights.size)
    cdef Py_ssize_t i
    for i in range(weights.size):
        weights.at[i] *= factor
    return weights.array


def log_total(log_weights):
    """The logarithm of the sum of the weights; -inf if there are none."""
    return log_total_and_size(log_weights)[0]


def log_total_and_size(log_weights):
    """That, and their effective sample size."""
    cdef Doubles weights = copied(log_weights)
    cdef double top, whole, size
    with nogil:
        top = _to_relative(weights, -INFINITY)
        whole, size = total(weights.at, weights.size), _size(weights)
    if top > -INFINITY:
        return top + log(whole), size
    return top, 0.0


def effective_size(weights):
    """Kish's effective sample size (ESS)."""
    return _size(doubles(weights))


def normalised(weights):
    """The weights over their sum."""
    return _normalised(copied(weights))


def quantiles(values, weights, levels):
    """Quantiles of one weighted column."""
    order = np.argsort(values)
    under = np.cumsum(weights[order]) - weights[order] / 2
    return np.interp(levels, under / weights.sum(), values[order])


def truncated(log_weights, double count):
    """Weights that sum to one, the largest cut down so that the ESS is at least `count`.

    A fit to a few heavy points would collapse onto them; a fit to these moves towards them.
    Truncation is biased, so no estimate uses it. Compare Ionides (2008), "Truncated importance
    sampling".
    """
    cdef Doubles weights = copied(log_weights)
    cdef Py_ssize_t i, n = weights.size, most = <Py_ssize_t>min(count, n / 2.0) if count > 0 else 0
    _to_relative(weights, LOG_TINY)
    if not most > total(weights.at, n):
        return _normalised(weights)
    cdef Doubles falling = copied(weights.array)
    cdef Indices order = new_indices(most)
    select(falling.at, n, most - 1)
    for i in range(most):
        order.at[i] = i
    rank(falling.at, order.at, most, most)
    cdef double rest = total(falling.at + most, n - most), cap = INFINITY
    for i in range(most - 1, -1, -1):  # the cap at which the fewest are cut
        rest += falling.at[order.at[i]]
        cap = rest / (most - i) if rest / (most - i) >= falling.at[order.at[i]] else cap
    for i in range(n):
        weights.at[i] = min(weights.at[i], cap)
    return _normalised(weights)


cdef tuple _thin(Doubles log_weights, Py_ssize_t size, rng):
    cdef Py_ssize_t i, kept = 0, ties = 0, n = log_weights.size
    cdef Indices rows = new_indices(min(n, size + 1))
    if n <= size:
        for i in range(n):
            rows.at[i] = i
        return rows, log_weights
    cdef Doubles priority = empty(n), spare = empty(n)
    cdef Source* source = source_of(rng)
    cdef double threshold
    with nogil:
        uniforms(source, n, priority.at)
        logs(priority.at, n, priority.at)
        for i in range(n):
            priority.at[i] = spare.at[i] = log_weights.at[i] - priority.at[i]
        threshold = select(spare.at, n, size)
        for i in range(size):  # the lots of huge log weights are lost in rounding
            ties += spare.at[i] == threshold
        for i in range(n):
            rows.at[kept] = i
            kept += (priority.at[i] > threshold) & (kept < size)
            if ties and priority.at[i] == threshold and kept < size:
                kept, ties = kept + 1, ties - 1
    cdef Doubles raised = empty(kept)
    for i in range(kept):
        raised.at[i] = max(log_weights.at[rows.at[i]], threshold)
    rows.array, rows.size = rows.array[:kept], kept
    return rows, raised


def thin(log_weights, size_t size, rng):
    """At most `size` rows and their new log weights, which leave every weighted sum unbiased.

    Heavy rows stay as they are. Light ones stay by lot, and are raised to a common weight. This is
    priority sampling (Duffield, Lund and Thorup 2007).
    """
    cdef Indices rows
    cdef Doubles raised
    rows, raised = _thin(doubles(log_weights), size, rng)
    return rows.array, raised.array


def thin_evenly(weights, size_t size, rng):
    """As `thin`, but by the weights' square roots, so that a light mode keeps enough points."""
    cdef Doubles given = doubles(weights), log_roots = empty_like(given), raised
    cdef Indices rows
    cdef Py_ssize_t i
    if <size_t>given.size <= size:
        return thin(weights, size, rng)
    logs(given.at, given.size, log_roots.at)
    for i in range(given.size):
        log_roots.at[i] /= 2
    rows, raised = _thin(log_roots, size, rng)
    exps(raised.at, raised.size, raised.at)
    for i in range(rows.size):
        raised.at[i] *= sqrt(given.at[rows.at[i]])
    return rows.array, raised.array


def drawn(log_weights, size_t count, rng):
    """At most `count` different rows, drawn one after another by their weights."""
    cdef Doubles given = doubles(log_weights), lots = empty(given.size)
    cdef Indices rows = new_indices(given.size)
    cdef Py_ssize_t i
    uniforms(source_of(rng), lots.size, lots.at)
    logs(lots.at, lots.size, lots.at)
    for i in range(lots.size):
        lots.at[i] = -lots.at[i]
    logs(lots.at, lots.size, lots.at)
    for i in range(lots.size):
        rows.at[i], lots.at[i] = i, given.at[i] - lots.at[i]  # the noise is Gumbel's
    rank(lots.at, rows.at, rows.size, count)
    return rows.array[:count]


def resample(weights, Py_ssize_t size, rng):
    """Rows for draws of equal weight: by systematic resampling, for least noise, then shuffled."""
    cdef Doubles given = doubles(weights)
    cdef Indices rows = new_indices(size)
    cdef Source* source = source_of(rng)
    cdef Py_ssize_t i, other, at = 0
    expect(given.size > 0 or not size)
    cdef double step = total(given.at, given.size) / max(size, 1), offset = uniform(source)
    cdef double so_far = given.at[0] if size else 0
    for i in range(size):
        while so_far < (i + offset) * step and at + 1 < given.size:
            at += 1
            so_far += given.at[at]
        other = below(source, i + 1)
        rows.at[i] = rows.at[other]
        rows.at[other] = at
    return rows.array


def pareto_tail(log_weights, Py_ssize_t count):
    """Fit the `count` largest weights by the estimator of Hill (1975). Too few give k = inf."""
    cdef Doubles top = copied(log_weights)
    cdef Py_ssize_t i
    if not 2 <= count < top.size:
        return ParetoTail(INFINITY, log_total(log_weights), 1)
    cdef double threshold = select(top.at, top.size, count), excess = 0
    for i in range(count):
        excess += top.at[i] - threshold
    return ParetoTail(excess / count, threshold, count)


cdef double _raised_size(Doubles given, Doubles log_counts, double log_power, Doubles out):
    cdef double top = largest(given.at, given.size), power = exp(log_power)
    cdef Py_ssize_t i
    for i in range(given.size):
        out.at[i] = log_counts.at[i] + power * (given.at[i] - top)
    _to_relative(out, LOG_TINY)
    return _size(out)


def tempered(log_weights, double count, log_counts=None):
    """The weights to the highest power, up to 1, at which their ESS is at least `count`.

    They sum to one. They stand for a density between the proposal and the target, so a fit to them
    is a step of mirror descent. A row that stands for several points has `log_counts`.
    """
    cdef Doubles given = doubles(log_weights), weights = empty_like(given)
    cdef Doubles counts = zeros(given.size) if log_counts is None else doubles(log_counts)
    cdef double low = 0, high = 0, middle
    expect(counts.size == given.size)
    while _raised_size(given, counts, low, weights) < count and low > MIN_LOG_POWER:
        low, high = max(2 * low - 1, MIN_LOG_POWER), low
    if high == low:
        return _normalised(weights)
    while high - low > POWER_TOLERANCE:
        middle = (low + high) / 2
        if _raised_size(given, counts, middle, weights) > count:
            low = middle
        else:
            high = middle
    _raised_size(given, counts, low, weights)
    return _normalised(weights)
