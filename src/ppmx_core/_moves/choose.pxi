# Draw a lane with probability proportional to exp(score), without taking the exponentials.
#
# A dart is thrown at the lanes' envelopes, laid end to end. It counts if it lands within
# exp(score) of the start of its lane, and is thrown again if not. That is rejection sampling, so
# the draw is exact. The envelope is tight enough to decide 93% of darts with no exponential.

cdef inline double top_score(Clusters c) noexcept nogil:
    """Return the greatest `score` of any lane."""
    cdef Py_ssize_t k
    cdef vec top = splat(-INFINITY)
    for k from 0 <= k < c.lanes by LANES:
        top = vmax(top, load(&c.score[k]))
    return max_lanes(top)


cdef inline Py_ssize_t lane_hit(Clusters c, double dart, double reference) noexcept nogil:
    """Return the lane that a dart in [0, the sum of `weight`) hits, or -1 if it is rejected."""
    cdef Py_ssize_t k, lane = 0
    cdef double before = 0, weight, room
    cdef vec ends
    # Counting the lanes that end before the dart takes no branch that could be mispredicted.
    for k from 0 <= k < c.lanes by LANES:
        ends = running_sum(load(&c.weight[k])) + before
        store(&c.ends[k], ends)
        lane += count_up_to(ends, dart)
        before = last(ends)
    if lane >= c.lanes:  # Rounding put the dart on the very end.
        return -1
    weight = c.weight[lane]
    room = dart - (c.ends[lane] - weight)
    if room < ENVELOPE_SQUEEZE * weight - ENVELOPE_FLOOR or room < exp(c.score[lane] - reference):
        return lane
    return -1


cdef inline Py_ssize_t choose(Clusters c, Stream* stream) noexcept nogil:
    """Draw a lane with a chance in proportion to exp(score)."""
    cdef Py_ssize_t k, lane = -1
    cdef double top = top_score(c), total
    cdef vec weight, totals = splat(0)
    for k from 0 <= k < c.lanes by LANES:
        weight = envelope(load(&c.score[k]) - top)
        store(&c.weight[k], weight)
        totals += weight
    total = sum_lanes(totals)
    while lane < 0:
        lane = lane_hit(c, uniform(stream) * total, top)
    return lane


cdef inline Py_ssize_t stay_or_leave(
    Clusters c, Py_ssize_t own, double chance, Stream* stream
) noexcept nogil:
    """Draw as `choose` does, where lane `own` is likely. `chance` is the first uniform to use.

    Scores are taken relative to that lane's, so that staying has weight 1 and is decided by one
    sum, with no maximum and no search.
    """
    cdef Py_ssize_t k, lane
    cdef double own_score = c.score[own], others, dart
    cdef vec weight, totals = splat(0)
    for k from 0 <= k < c.lanes by LANES:
        weight = in_lane(own - k, splat(0), envelope(load(&c.score[k]) - own_score))
        store(&c.weight[k], weight)
        totals += weight
    others = sum_lanes(totals)
    if others >= ENVELOPE_CEILING:  # Some lane may be too much better for its envelope to hold.
        return choose(c, stream)
    while True:
        dart = chance * (others + 1)
        if dart >= others:
            return own
        lane = lane_hit(c, dart, own_score)
        if lane >= 0:
            return lane
        chance = uniform(stream)
