# How well one patient's covariates suit each cluster: log(n g(x* + x) / g(x*)), or log(M g(x))
# for an empty one, less a constant. Sums of logarithms cannot underflow, whatever their number.

cdef inline void score_rows(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    """Set `similarity` to each lane's offset, plus all that depends on counts alone."""
    cdef Py_ssize_t k, at
    cdef vec total
    for k from 0 <= k < c.lanes by LANES:
        total = load(&c.offset[k])
        for at in range(patients.row_start[i], patients.row_start[i + 1]):
            total += load(&c.step[patients.rows[at], k])
        store(&c.similarity[k], total)


cdef inline void score_terms(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    """Add to `similarity` what the continuous and count terms gain with the patient."""
    cdef Py_ssize_t k, at, term, column, start
    cdef double x
    cdef vec product, growth, distance, shape, gain
    for term in range(c.model.outcome):
        start = c.model.column_start[term]
        if isnan(patients.continuous[i, c.model.columns[start]]):
            continue
        for k from 0 <= k < c.lanes by LANES:
            # The columns of a term share their count, so one logarithm serves them all.
            product = splat(1)
            growth = load(&c.growth[term, k])
            for at in range(start, c.model.column_start[term + 1]):
                column = c.model.columns[at]
                distance = load(&c.center[column, k]) - patients.continuous[i, column]
                product *= load(&c.spread[column, k]) + growth * distance * distance
            shape = load_counts(&c.count[c.model.term_row[term], k]) * 0.5
            shape += c.model.shape[term] + 0.5
            gain = load(&c.similarity[k]) - load(&c.evidence[term, k])
            store(&c.similarity[k], gain - shape * vlog(product))
    for column in range(c.model.n_counts):
        x = patients.counts[i, column]
        if isnan(x):
            continue
        term = count_term(c.model, column)
        for k from 0 <= k < c.lanes by LANES:
            shape = load(&c.moment[events_of(c.model, column), k]) + (c.model.shape[term] + x)
            gain = vlog_gamma(shape) - shape * load(&c.growth[term, k])
            store(&c.similarity[k], load(&c.similarity[k]) + (gain - load(&c.evidence[term, k])))


cdef inline double own_rows(
    Clusters c, Patients patients, Py_ssize_t i, Py_ssize_t lane
) noexcept nogil:
    """`score_rows` for the lane that holds the patient, as if the patient had left it."""
    cdef Py_ssize_t at, row
    cdef double total = c.offset[lane]
    for at in range(patients.row_start[i], patients.row_start[i + 1]):
        row = patients.rows[at]
        total += c.model.step[c.model.table_of[row], c.count[row, lane] - 1]
    return total


cdef inline double own_terms(
    Clusters c, Patients patients, Py_ssize_t i, Py_ssize_t lane
) noexcept nogil:
    """`score_terms` for the lane that holds the patient, as if the patient had left it."""
    cdef Py_ssize_t at, term, column, start
    cdef double total = 0, others, growth, product, distance, x
    for term in range(c.model.outcome):
        start = c.model.column_start[term]
        if isnan(patients.continuous[i, c.model.columns[start]]):
            continue
        others = c.count[c.model.term_row[term], lane] - 1
        growth = 0.5 + 0.5 / (c.model.kappa[term] + others)
        product = 1
        for at in range(start, c.model.column_start[term + 1]):
            column = c.model.columns[at]
            distance = c.center[column, lane] - patients.continuous[i, column]
            x = c.spread[column, lane] - growth * distance * distance
            product *= x if others > 0 and x > c.model.scale[term] else c.model.scale[term]
        total += c.evidence[term, lane] + (c.model.shape[term] + 0.5 * others) * log(product)
    for column in range(c.model.n_counts):
        x = patients.counts[i, column]
        if isnan(x):
            continue
        term = count_term(c.model, column)
        others = c.count[c.model.term_row[term], lane] - 1
        total += c.evidence[term, lane] - count_evidence(
            c.model.shape[term] + (c.moment[events_of(c.model, column), lane] - x),
            log(c.model.scale[term] + others),
        )
    return total


cdef double weigh(Clusters c, Patients patients, Py_ssize_t i) noexcept nogil:
    cdef Py_ssize_t k
    cdef double top, total = 0
    cdef vec score
    score_rows(c, patients, i)
    score_terms(c, patients, i)
    for k from 0 <= k < c.lanes by LANES:
        store(&c.score[k], load(&c.similarity[k]))
    top = top_score(c)
    for k from 0 <= k < c.lanes by LANES:
        score = load(&c.score[k]) - top
        store(&c.score[k], score)
        store(&c.weight[k], vexp(score))
    for k in range(c.lanes):  # In lane order, so that every vector width rounds alike.
        total += c.weight[k]
    return total
