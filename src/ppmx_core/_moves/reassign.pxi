# This is Neal's algorithm 8, with the auxiliary clusters kept from one patient to the next.
#
# The state is extended by SPARES empty clusters whose parameters are independent draws from the
# prior, and each has 1 / SPARES of a new cluster's weight. A patient who is alone first gives up
# the cluster, which replaces a spare picked at random. A spare that is taken is replaced by a
# fresh draw. Each update is then a Gibbs step in the extended state, and the spares that are left
# are again draws from the prior, so the next patient can use them.

cdef enum:
    SPARES = 2


cdef inline Py_ssize_t open_spare(Clusters c, Stream* stream) except -1 nogil:
    """Open a lane as a spare, with parameters from the prior, and return it."""
    cdef Py_ssize_t lane = c.open_lane()
    draw_parameters(c, lane, stream)
    c.offset[lane] -= log(SPARES)
    return lane


cdef inline void make_spare(
    Clusters c, Py_ssize_t lane, Py_ssize_t* spare, Stream* stream
) noexcept nogil:
    """Empty a lane that holds one patient, and let it replace a spare. It keeps its parameters."""
    cdef Py_ssize_t k = below(stream, SPARES)
    c.close_lane(spare[k])
    c.close_lane(lane)
    c.lanes = max(c.lanes, lane + 1)
    c.offset[lane] = -0.5 * log(c.variance[lane]) - log(SPARES)
    spare[k] = lane


cdef inline void score_patient(
    Clusters c, Patients patients, Py_ssize_t i, double y, Py_ssize_t own
) noexcept nogil:
    """Set `score`, given `score_rows`. The patient is still counted in lane `own`, if any."""
    cdef Py_ssize_t k
    cdef vec score, distance
    for k from 0 <= k < c.lanes by LANES:
        distance = load(&c.mean[k]) - y
        score = in_lane(own - k, load(&c.own_similarity[k]), load(&c.similarity[k]))
        score -= load(&c.half_precision[k]) * (distance * distance)
        if c.model.n_terms > 1:
            add_terms(c, patients, i, own, k, &score)
        store(&c.score[k], score)


cdef inline int count_staying(
    Clusters c, const int32_t* label, const double* y, const double* misfit, const double* chance
) noexcept nogil:
    """Count the next LANES patients who surely stay, up to the first who may not.

    They are all taken to have the scored pattern.

    One update is a long chain of dependent instructions, which leaves the processor idle. Those
    who stay change nothing, so here each vector holds patients in place of clusters, and the
    first test of `stay_or_leave` is made for all of them at once, to the same bits.
    """
    cdef Py_ssize_t lane
    cdef vec labels = load_counts(label), outcomes = load(y), others = splat(0), distance, score
    cdef vec own_score = gather(&c.own_similarity[0], label, LANES) - load(misfit)
    for lane in range(c.lanes):
        distance = outcomes - c.mean[lane]
        score = splat(c.similarity[lane]) - (distance * distance) * c.half_precision[lane]
        others += where_equal(labels, lane, splat(0), envelope(score - own_score))
    return first_below(vmin(load(chance) * (others + 1.0), splat(ENVELOPE_CEILING - 1)), others)


cdef int reassign(
    Clusters c, Patients patients, int32_t[::1] label, const double[::1] y, double[:, ::1] work,
    Stream* stream, const uint8_t* stop,
) except -1 nogil:
    cdef Py_ssize_t spare[SPARES]
    cdef Py_ssize_t i, k, own, lane, staying, end = 0
    cdef bint scored = False  # Whether `score_rows` still holds.
    cdef bint screening = LANES >= 4 and c.model.n_terms == 1
    cdef double distance

    for k in range(SPARES):
        spare[k] = open_spare(c, stream)
    for i in range(patients.n):  # A patient's cluster keeps its parameters until their turn.
        distance = c.mean[label[i]] - y[i]
        work[MISFIT, i] = c.half_precision[label[i]] * (distance * distance)
    fill_uniform(stream, &work[CHANCE, 0], patients.n)

    i = 0
    while i < patients.n and not stop_requested(stop):
        if i == end:
            end = patients.pattern_end[patients.pattern[i]]
            scored = False
        if not scored:
            score_rows(c, patients, i)
            scored = True
        if screening and i + 2 < end and i + LANES <= patients.n:
            staying = count_staying(c, &label[i], &y[i], &work[MISFIT, i], &work[CHANCE, i])
            i = min(i + staying, end)
            if staying == LANES or i == end:
                continue

        own = label[i]
        if c.count[SIZE, own] == 1:
            make_spare(c, own, spare, stream)
            score_rows(c, patients, i)
            score_patient(c, patients, i, y[i], -1)
            lane = choose(c, stream)
        else:
            score_patient(c, patients, i, y[i], own)
            lane = stay_or_leave(c, own, work[CHANCE, i], stream)
            if lane == own:
                i += 1
                continue
            shift_patient(c, patients, i, own, -1)

        shift_patient(c, patients, i, lane, 1)
        if c.count[SIZE, lane] == 1:
            c.offset[lane] += log(SPARES)
            for k in range(SPARES):
                if spare[k] == lane:
                    spare[k] = open_spare(c, stream)
        label[i] = lane
        scored = False
        i += 1
    return 0
