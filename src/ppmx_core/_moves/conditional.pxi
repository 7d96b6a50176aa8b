# This sweep moves patients given the clusters' weights and their chances of each level.
#
# A cluster's cohesion Gamma(n) is the integral of g^(n - 1) exp(-g), and its similarity in a
# categorical column is the integral of its patients' chances under a Dirichlet. Given g and those
# chances, and given which clusters there are, patients are independent but for one thing: no
# cluster may become empty. So each patient's choice is drawn beforehand, a vector of patients at a
# time, and then granted in turn unless the patient is the last in a cluster. That is a Gibbs scan.
#
# A pattern's patients choose among its *live* clusters: those with at least a small share of the
# weight of the heaviest. Any who are in another stay there. That set depends on the drawn
# parameters alone, so the restricted step is still exact. Clusters open and close in other moves.

cdef double LIVE_SHARE = 1e-3
cdef int AT_ONCE = 256  # Patients between looks at the stop flag. A multiple of any vector.
cdef double TINY = 1e-250  # Below this, weights may have lost digits, and their patient stays.


cdef inline void draw_shares(Clusters c, Stream* stream) noexcept nogil:
    """Draw `share`: the factor that each row gives to its patients' weight in each lane."""
    cdef Py_ssize_t lane, column, row, first, end
    cdef double total, shape, top
    for lane in range(c.lanes):
        c.share[SIZE, lane] = gamma(stream, c.count[SIZE, lane]) / sqrt(c.variance[lane])
        end = 1
        for column in range(c.model.level_start.shape[0] - 1):
            first, end, total, top = end, c.model.level_start[column + 1], 0, -INFINITY
            for row in range(first, end):
                # Gamma(a) is Gamma(a + 1) U^(1 / a), whose second factor is kept as a logarithm.
                shape = c.count[row, lane] + c.model.dirichlet
                c.step[row, lane] = -exponential(stream) / shape if shape < 1 else 0.0
                c.share[row, lane] = gamma(stream, shape + (shape < 1))
                top = max(top, c.step[row, lane])
            for row in range(first, end):
                if c.step[row, lane] < top:
                    c.share[row, lane] *= exp(c.step[row, lane] - top)
                total += c.share[row, lane]
            total = 1 / total
            for row in range(first, end):
                c.share[row, lane] *= total
        for row in range(end, c.model.n_rows):
            c.share[row, lane] = 1


cdef inline void weigh_pattern(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    """Set `score` to each lane's weight for the pattern of patient i, whatever the outcome."""
    cdef Py_ssize_t k, at
    cdef vec weight
    for k from 0 <= k < c.lanes by LANES:
        weight = splat(1)
        for at in range(patients.row_start[i], patients.row_start[i + 1]):
            weight *= load(&c.share[patients.rows[at], k])
        store(&c.score[k], where_equal(load_counts(&c.count[SIZE, k]), 0, splat(0), weight))


cdef inline Py_ssize_t find_live(Clusters c) noexcept nogil:
    """List the live lanes, and set the size at which a lane lets nobody go."""
    cdef Py_ssize_t lane, n_live = 0
    cdef bint live
    cdef double least = LIVE_SHARE * top_score(c)
    for lane in range(c.lanes):
        live = c.score[lane] > least
        c.live[n_live] = lane
        c.fewest[lane] = 1 if live else INT32_MAX
        c.tally[lane] = c.count[SIZE, lane]
        n_live += live
    return n_live


cdef inline void draw_choices(
    Clusters c, Py_ssize_t n_live, const double[::1] y, double[:, ::1] work, Py_ssize_t start,
    Py_ssize_t end,
) noexcept nogil:
    """Set each patient's CHOICE to a place in `live`, or to -1, and set their TOTAL.

    This reads and writes up to a vector past the end.
    """
    cdef Py_ssize_t i, k, lane
    cdef double* running = c.running
    cdef vec outcomes, total, distance, dart, place
    for i from start <= i < end by LANES:
        outcomes, total, place = load(&y[i]), splat(0), splat(0)
        for k in range(n_live):
            lane = c.live[k]
            distance = outcomes - c.mean[lane]
            total += vexp((distance * distance) * -c.half_precision[lane]) * c.score[lane]
            store(running + k * LANES, total)
        dart = load(&work[CHANCE, i]) * total
        for k in range(n_live - 1):
            place += where_below(dart, load(running + k * LANES), splat(0), splat(1))
        store(&work[CHOICE, i], where_below(splat(TINY), total, place, splat(-1)))
        store(&work[TOTAL, i], total)


cdef void choose_among_live(
    Clusters c, Patients patients, Py_ssize_t n_live, const double[::1] y, double[:, ::1] work
) noexcept nogil:
    cdef Py_ssize_t pattern, start, end = 0
    for pattern in range(patients.pattern_end.shape[0]):
        start, end = end, patients.pattern_end[pattern]
        weigh_pattern(c, patients, start)
        draw_choices(c, n_live, y, work, start, end)


cdef void sweep_given_weights(
    Clusters c, Patients patients, int32_t[::1] label, const double[::1] y, double[:, ::1] work,
    Stream* stream, const uint8_t* stop,
) noexcept nogil:
    """Update each patient's cluster, in a model with categorical covariates alone.

    `y` and `work` must have a vector to spare.
    """
    cdef Py_ssize_t i, k, at, pattern, n_live, own, lane, start, end = 0
    cdef int32_t* size = &c.count[SIZE, 0]
    cdef const int32_t* live = &c.live[0]
    cdef const int32_t* fewest = &c.fewest[0]
    cdef double* choice = &work[CHOICE, 0]
    cdef int32_t change
    draw_shares(c, stream)
    for pattern in range(patients.pattern_end.shape[0]):
        start, end = end, patients.pattern_end[pattern]
        if stop_requested(stop):
            return
        weigh_pattern(c, patients, start)
        n_live = find_live(c)
        if n_live < 2:
            continue
        fill_uniform(stream, &work[CHANCE, start], end - start)
        for i from start <= i < end by AT_ONCE:
            if stop_requested(stop):
                return
            draw_choices(c, n_live, y, work, i, min(i + AT_ONCE, end))
        for i in range(start, end):
            own, k = label[i], <Py_ssize_t>choice[i]
            if size[own] > fewest[own] and k >= 0:
                label[i] = lane = live[k]
                size[own] -= 1
                size[lane] += 1
        for k in range(n_live):
            lane = live[k]
            change = size[lane] - c.tally[lane]
            for at in range(patients.row_start[start] + 1, patients.row_start[start + 1]):
                c.count[patients.rows[at], lane] += change
