"""The law of a path under one routine.

Each entry of the prototype is kept with the chance ``keep_rate``. In each space before, between and
after them, entries are inserted for as long as a coin with the chance ``insert_rate`` says so. A
path that comes out empty is drawn again.

Let ``chances[t]`` be the probability of entry t's label, if that entry was inserted. Take as a
reference the history in which the whole prototype is dropped and every entry is inserted. Keeping
an entry in place of that multiplies the probability by ``match_odds``. So the probability of the
path is the reference times ``F(n, m)``, for n entries and a prototype of m, where

    F(t, k) = F(t, k - 1) + F(t - 1, k) + [entry t matches entry k] * odds(t) * F(t - 1, k - 1)

and F is 1 on the borders. The code of this forward recursion is in ``_routine.pxd``.
"""


cdef int read_routines(vector[Routine]& routines, draw) except -1:
    """Copy the routines of a ``TopicDraw``."""
    cdef int k
    prototypes = draw.prototypes
    if not 0 < len(prototypes) == len(draw.keeps) == len(draw.inserts) == len(draw.alphas):
        raise ValueError("Each routine needs its rates.")
    routines.resize(len(prototypes))
    for k in range(len(prototypes)):
        if not 0 < len(prototypes[k]) <= MAX_PROTOTYPE_LENGTH:
            raise ValueError("A prototype is empty or too long.")
        routines[k].prototype = prototypes[k]
        routines[k].keep_rate = draw.keeps[k]
        routines[k].insert_rate = draw.inserts[k]
        prepare_routine(routines[k])
    return 0
