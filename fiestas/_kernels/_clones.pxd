cdef extern from "_clones.h":
    # The return type of a function that is compiled for each vector width.
    ctypedef void cloned "CLONED void"
