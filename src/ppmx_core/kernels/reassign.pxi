# Neal's algorithm 8, with the auxiliary clusters kept from one patient to the next.
#
# The state is extended by SPARES empty clusters whose parameters are independent draws from the
# prior, and each has 1 / SPARES of a new cluster's weight. A patient who is alone first gives up
# the cluster, which replaces a spare picked at random. A spare that is taken is replaced by a
# fresh draw. Each update is then a Gibbs step in the extended state, and the spares that are left
# are again draws from the prior, so the next patient can use them.

cdef enum:
    SPARES = 2


cdef inline Py_ssize_t open_spare(Clusters c, Stream* stream) except -1 nogil:
    cdef Py_ssize_t lane = c.open_lane()
    draw_parameters(c, lane, stream)
    c.offset[lane] -= log(SPARES)
    return lane


cdef inline vec score_outcome(Clusters c, double y, Py_ssize_t k) noexcept nogil:
    cdef vec distance = load(&c.mean[k]) - y
    cdef vec score = load(&c.similarity[k]) - load(&c.half_precision[k]) * distance * distance
    store(&c.score[k], score)
    return score


cdef inline Py_ssize_t stay_or_leave(
    Clusters c, double y, Py_ssize_t own, double own_score, Stream* stream
) noexcept nogil:
    """Draw the lane of a patient who is still counted in lane `own`.

    Most patients stay. Scores are taken relative to their own, so that staying has weight 1 and
    is settled by one sum, with no maximum, search or change to the clusters. The processor can
    then start on the next patient before this one is done.
    """
    cdef Py_ssize_t k, lane = -1
    cdef double others, dart
    cdef vec weight, totals = splat(0)
    for k from 0 <= k < c.lanes by LANES:
        weight = without_lane(envelope(score_outcome(c, y, k) - own_score), own - k)
        store(&c.weight[k], weight)
        totals += weight
    others = sum_lanes(totals)
    if others >= ENVELOPE_CEILING:  # Some lane may be too much better for its envelope to hold.
        c.score[own] = own_score
        return choose(c, stream)
    while lane < 0:
        dart = uniform(stream) * (others + 1)
        if dart >= others:
            return own
        lane = lane_hit(c, dart, own_score)
    return lane


cdef int reassign(
    Clusters c, Patients patients, int32_t[::1] label, const double[::1] y, Stream* stream,
    const uint8_t* stop,
) except -1 nogil:
    cdef Py_ssize_t spare[SPARES]
    cdef Py_ssize_t i, k, own, lane
    cdef Py_ssize_t scored = -1  # The pattern for which `similarity` still holds, if any.
    cdef bint alone, has_terms = c.model.n_terms > 1
    cdef double own_score, distance

    for k in range(SPARES):
        spare[k] = open_spare(c, stream)

    for i in range(patients.n):
        own = label[i]
        alone = c.count[SIZE, own] == 1
        if alone:
            k = below(stream, SPARES)
            c.close_lane(spare[k])
            spare[k] = own
            c.close_lane(own)
            c.lanes = max(c.lanes, own + 1)
            c.offset[own] = -0.5 * log(c.variance[own]) - log(SPARES)
            scored = -1

        if patients.pattern[i] != scored:
            if stop_requested(stop):
                return 0
            score_rows(c, patients, i)
            if has_terms:
                score_terms(c, patients, i)
            else:
                scored = patients.pattern[i]

        if alone:
            for k from 0 <= k < c.lanes by LANES:
                score_outcome(c, y[i], k)
            lane = choose(c, stream)
        else:
            distance = c.mean[own] - y[i]
            own_score = own_rows(c, patients, i, own) - c.half_precision[own] * distance * distance
            if has_terms:
                own_score += own_terms(c, patients, i, own)
            lane = stay_or_leave(c, y[i], own, own_score, stream)
            if lane == own:
                continue
            shift_patient(c, patients, i, own, -1)

        label[i] = lane
        scored = -1
        shift_patient(c, patients, i, lane, 1)
        if c.count[SIZE, lane] == 1:
            c.offset[lane] += log(SPARES)
            for k in range(SPARES):
                if spare[k] == lane:
                    spare[k] = open_spare(c, stream)
    return 0
