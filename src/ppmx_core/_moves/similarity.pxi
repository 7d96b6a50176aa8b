# Score how well one patient's covariates suit each cluster: log(n g(x* + x) / g(x*)), or
# log(M g(x)) for an empty one, less a constant. Sums of logarithms cannot underflow, whatever
# their number.

cdef inline void score_rows(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    """Set `similarity` to each lane's offset, plus all that depends on counts alone.

    `own_similarity` is the same for a patient whom the lane already counts. It is hopelessly low
    if that patient is alone, which keeps them from being screened as staying.
    """
    cdef Py_ssize_t k, at, row
    cdef vec joining, staying
    for k from 0 <= k < c.lanes by LANES:
        joining = load(&c.offset[k])
        staying = where_equal(load_counts(&c.count[SIZE, k]), 1, splat(-1e300), joining)
        for at in range(patients.row_start[i], patients.row_start[i + 1]):
            row = patients.rows[at]
            joining += load(&c.step[row, k])
            staying += load(&c.last_step[row, k])
        store(&c.similarity[k], joining)
        store(&c.own_similarity[k], staying)


cdef inline void add_terms(
    Clusters c, Patients patients, Py_ssize_t i, Py_ssize_t own, Py_ssize_t k, vec* score
) noexcept nogil:
    """Add what the continuous and count terms of the lanes from k on gain with the patient.

    For the lane `own`, which holds the patient, that is what they would lose.
    """
    cdef Py_ssize_t at, term, column, start
    cdef double x, lane = own - k
    cdef vec sign = in_lane(lane, splat(-1), splat(1)), change = splat(0)
    cdef vec product, factor, distance, shape, floor
    for term in range(c.model.outcome):
        start = c.model.column_start[term]
        if isnan(patients.continuous[i, c.model.columns[start]]):
            continue
        # The columns of a term share their count, so one logarithm serves them all.
        product, floor = splat(1), splat(c.model.scale[term])
        factor = in_lane(lane, load(&c.leaving[term, k]), load(&c.joining[term, k]))
        for at in range(start, c.model.column_start[term + 1]):
            column = c.model.columns[at]
            distance = load(&c.center[column, k]) - patients.continuous[i, column]
            product *= vmax(load(&c.spread[column, k]) + factor * (distance * distance), floor)
        shape = (load_counts(&c.count[c.model.term_row[term], k]) + sign) * 0.5
        change -= load(&c.evidence[term, k])
        change -= (shape + c.model.shape[term]) * vlog(product)
    for column in range(c.model.n_counts):
        x = patients.counts[i, column]
        if isnan(x):
            continue
        term = count_term(c.model, column)
        factor = in_lane(lane, load(&c.leaving[term, k]), load(&c.joining[term, k]))
        shape = (load(&c.moment[events_of(c.model, column), k]) + sign * x) + c.model.shape[term]
        change += vlog_gamma(shape) - (shape * factor + load(&c.evidence[term, k]))
    score[0] += sign * change


cdef double weigh(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t k
    cdef double top, total = 0
    cdef vec score
    score_rows(c, patients, i)
    for k from 0 <= k < c.lanes by LANES:
        score = load(&c.similarity[k])
        add_terms(c, patients, i, -1, k, &score)
        store(&c.score[k], score)
    top = top_score(c)
    for k from 0 <= k < c.lanes by LANES:
        score = load(&c.score[k]) - top
        store(&c.score[k], score)
        store(&c.weight[k], vexp(score))
    for k in range(c.lanes):  # In lane order, so that every vector width rounds alike.
        total += c.weight[k]
    return total
