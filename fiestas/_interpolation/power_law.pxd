"""Fit a power of the distance from a face, and judge how far it can be extrapolated.

Part of a pole's mass lies nearer to the face than any point can. No sampling shows an error there,
so that is estimated from how fast the power drifts on the way.
"""

from libc.math cimport fabs, sqrt

from fiestas._interpolation.panels cimport NOISE, ORDER, Panels, Rule, blur, gap, outer
from fiestas._kernels._vector cimport dot, logs, total


cdef struct PowerLaw:
    double power
    double error  # of the panel's integral
    double curable  # of that, what no rounding explains, so that a narrower panel has less


cdef inline void _fits(Rule rule, int side, double* every, double* further) noexcept:
    """Rows that give the p in ln|f| = p ln(gap) + polynomial: from every node, and from all but
    the nearest.
    """
    cdef double[ORDER] log_gaps
    cdef Py_ssize_t i
    for i in range(ORDER):
        log_gaps[i] = gap(side, rule.nodes[i])
        further[i] = rule.factors[i] * (rule.nodes[i] - rule.nodes[side * (ORDER - 1)])
    logs(log_gaps, ORDER, log_gaps)
    cdef double first = dot(rule.factors, log_gaps, ORDER), second = dot(further, log_gaps, ORDER)
    for i in range(ORDER):
        every[i], further[i] = rule.factors[i] / first, further[i] / second


cdef inline PowerLaw power_law(
    Panels panels, const double* at_nodes, Py_ssize_t functions, int side
) noexcept:
    """That of the largest of the (nodes, functions) values in an outer panel, if it has one."""
    cdef double[ORDER] log_f, every, further, x
    cdef Py_ssize_t i, chosen = 0, nearest = side * (ORDER - 1)
    cdef const double* at_nearest = at_nodes + nearest * functions
    for i in range(functions):
        chosen = i if fabs(at_nearest[i]) > fabs(at_nearest[chosen]) else chosen
    for i in range(ORDER):
        log_f[i] = fabs(at_nodes[i * functions + chosen])
        if panels.count == 1 or not log_f[i]:
            return PowerLaw(0, 0, 0)
    logs(log_f, ORDER, log_f)
    cdef double mean = total(log_f, ORDER) / ORDER
    for i in range(ORDER):
        log_f[i] -= mean
    _fits(panels.rule, side, every, further)
    cdef double power = dot(every, log_f, ORDER)
    # Below this range, most of the mass would be extrapolated; above it, nothing is gained.
    if not -0.96 < power < 3:
        return PowerLaw(0, 0, 0)
    if power >= 0:
        return PowerLaw(power, 0, 0)
    panels.place_nodes(outer(panels, side), x)
    # The two fits are about an e-fold apart, and this mass lies 1 / (1 + power) e-folds further.
    cdef double mass = fabs(at_nearest[chosen]) * gap(side, x[nearest]) / (1 + power)
    cdef double lever = mass / ((1 + power) * (1 + power))
    cdef double drift = fabs(power - dot(further, log_f, ORDER)), curable = drift
    cdef double squares = 0, blurred
    for i in range(ORDER):
        blurred = -power * fabs(every[i] - further[i]) * blur(panels, x[i], 0)
        curable -= blurred + NOISE * fabs(every[i] - further[i])
        squares += blurred * blurred
    return PowerLaw(power, lever * max(drift, sqrt(squares) / 2), lever * max(curable, 0))
