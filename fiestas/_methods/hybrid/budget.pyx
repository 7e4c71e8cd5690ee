"""The account of a run's evaluations, which every batch consults."""

from fiestas._methods.hybrid import settings

cimport cython


@cython.final
@cython.freelist(4)
@cython.no_gc
@cython.auto_pickle(False)
cdef class Budget:
    """Evaluations, asked for and spent. It never changes. Counts may be beyond 64 bits."""

    cdef readonly object min_evals, max_evals, spent, remaining
    cdef readonly object searched  # of those spent
    cdef readonly bint cut_short  # a batch of the search has been refused
    # What the search and the audit may still spend. The rest is kept for sampling.
    cdef readonly object for_search
    cdef object reserve

    def __init__(self, min_evals, max_evals, spent=0, searched=0, cut_short=False):
        least, most = settings.SAMPLING_RESERVE
        reserve = min(max(least * max_evals, settings.AMPLE_RESERVE), most * max_evals)
        self.min_evals, self.max_evals, self.reserve = min_evals, max_evals, -int(-reserve // 1)
        self.enter(spent, searched, cut_short)

    cdef Budget enter(self, spent, searched, bint cut_short):
        self.spent, self.searched, self.cut_short = spent, searched, cut_short
        self.remaining = self.max_evals - spent
        left = self.remaining - self.reserve
        self.for_search = left if left >= settings.MIN_SURVEY and not cut_short else 0
        return self

    @property
    def arguments(self):
        """Those that make it again."""
        return self.min_evals, self.max_evals, self.spent, self.searched, self.cut_short

    def after(self, spent, searched):
        """With so many more."""
        cdef Budget new = Budget.__new__(Budget)
        new.min_evals, new.max_evals, new.reserve = self.min_evals, self.max_evals, self.reserve
        return new.enter(self.spent + spent, self.searched + searched, self.cut_short)

    def refused(self):
        """Once a batch of the search has been too large."""
        return Budget(self.min_evals, self.max_evals, self.spent, self.searched, True)
