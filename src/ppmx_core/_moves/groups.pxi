# Score and move several patients at once, with the outcome's parameters integrated out.

cdef inline void take_block(Blocks blocks, Py_ssize_t block) noexcept nogil:
    """Make a block the whole of `blocks.group`."""
    cdef Py_ssize_t k, i = blocks.example[block], start = blocks.patients.row_start[i]
    cdef Py_ssize_t n_rows = blocks.patients.row_start[i + 1] - start
    cdef const int32_t* rows = &blocks.patients.rows[start]
    cdef int32_t* listed = &blocks.group.rows[0]
    cdef int32_t* count = &blocks.group.count[0]
    cdef int32_t size = blocks.size[block]
    for k in range(blocks.group.n_rows):
        count[listed[k]] = 0
    for k in range(n_rows):
        listed[k] = rows[k]
        count[rows[k]] = size
    blocks.group.n_rows = n_rows
    for k in range(blocks.model.n_moments):
        blocks.group.moment[k] = blocks.moment[block, k]


cdef inline double cell_gain(Blocks blocks, Py_ssize_t one, Py_ssize_t two) noexcept nogil:
    """Return what making two cells of these sizes into one adds to the log weight: at most 0."""
    return blocks.cell_weight[one + two] - blocks.cell_weight[one] - blocks.cell_weight[two]


cdef inline void evidence_with(
    Clusters c, PatientGroup group, Py_ssize_t term, Py_ssize_t own, Py_ssize_t k, vec* evidence
) noexcept nogil:
    """Find a term's evidence in the lanes from k on with the group, and in `own` without it."""
    cdef Py_ssize_t at, column, row = c.model.term_row[term]
    cdef vec sign = in_lane(own - k, splat(-1), splat(1))
    cdef vec n = load_counts(&c.count[row, k]) + sign * <double>group.count[row]
    cdef vec shrink, product, values, squares, shape
    if term > c.model.outcome:
        at = events_of(c.model, term - c.model.outcome - 1)
        shape = (load(&c.moment[at, k]) + sign * group.moment[at]) + c.model.shape[term]
        evidence[0] = vlog_gamma(shape) - shape * vlog(n + c.model.scale[term])
        return
    shrink, product = splat(1) / (n + c.model.kappa[term]), splat(1)
    for at in range(c.model.column_start[term], c.model.column_start[term + 1]):
        column = c.model.columns[at]
        values = load(&c.moment[sum_of(column), k]) + sign * group.moment[sum_of(column)]
        squares = load(&c.moment[squares_of(column), k]) + sign * group.moment[squares_of(column)]
        squares = vmax(squares - values * values * shrink, splat(0))
        product *= squares * 0.5 + c.model.scale[term]
    evidence[0] = (n * -0.5 - c.model.shape[term]) * vlog(product)


cdef inline void start_scores(Clusters c) noexcept nogil:
    """Set each lane's `score` to its offset."""
    cdef Py_ssize_t k
    for k from 0 <= k < c.lanes by LANES:
        store(&c.score[k], load(&c.offset[k]))


cdef inline void score_group(Clusters c, PatientGroup group, Py_ssize_t own) noexcept nogil:
    """Add to each lane's `score` the log weight that it would gain with the group.

    For the lane `own`, which holds the group, that is what it would lose without it.

    The outcome's evidence is a long chain of dependent instructions. Short loops over the lanes,
    one for each link, let the processor work on several vectors at once.
    """
    cdef Py_ssize_t k, at, row, term, lanes = c.lanes, outcome = c.model.outcome
    cdef Py_ssize_t values = sum_of(c.model.n_continuous), moved = group.count[SIZE]
    cdef const double* table
    cdef const double* total
    cdef const int32_t* count = &c.count[SIZE, 0]
    cdef const double* sums = &c.moment[values, 0]
    cdef const double* squares = &c.moment[values + 1, 0]
    cdef double* scale = &c.weight[0]
    cdef double* shape = &c.ends[0]
    cdef double* gain = &c.similarity[0]
    cdef double own_rows = 0, kappa = c.model.kappa[outcome]
    cdef double least_scale = c.model.scale[outcome], least_shape = c.model.shape[outcome]
    cdef double more_sum = group.moment[values], more_squares = group.moment[values + 1]
    cdef vec sign, n, change, evidence
    for k from 0 <= k < lanes by LANES:
        sign = in_lane(own - k, splat(-1), splat(1))
        n = load_counts(count + k) + sign * <double>moved
        change = load(sums + k) + sign * more_sum
        change = (load(squares + k) + sign * more_squares) - (change * change) / (n + kappa)
        store(scale + k, vmax(change, splat(0)) * 0.5 + least_scale)
        store(shape + k, n * -0.5 - least_shape)
        store(gain + k, splat(0))
    for k from 0 <= k < lanes by LANES:
        store(scale + k, load(shape + k) * vlog(load(scale + k)) - load(&c.evidence[outcome, k]))
    for at in range(group.n_rows):
        row = group.rows[at]
        count, total, moved = &c.count[row, 0], &c.total[row, 0], group.count[row]
        table = &c.model.total[c.model.table_of[row], 0]
        if own >= 0:
            own_rows += total[own] - table[count[own] - moved]
        for k from 0 <= k < lanes by LANES:
            change = gather(table + moved, count + k, lanes - k) - load(total + k)
            store(gain + k, load(gain + k) + change)
    if c.model.n_terms > 1:
        for term in range(c.model.n_terms):
            if term != outcome:
                for k from 0 <= k < lanes by LANES:
                    evidence_with(c, group, term, own, k, &evidence)
                    store(scale + k, load(scale + k) + (evidence - load(&c.evidence[term, k])))
    for k from 0 <= k < lanes by LANES:
        change = load(scale + k)
        change = in_lane(own - k, splat(own_rows) - change, load(gain + k) + change)
        store(&c.score[k], load(&c.score[k]) + change)


cdef inline Py_ssize_t choose_for_group(
    Clusters c, Blocks blocks, Py_ssize_t own, Stream* stream
) noexcept nogil:
    """Draw a lane for `blocks.group`, which is still counted in lane `own`.

    The group's gain is added to the `score` that the caller has set.
    """
    score_group(c, blocks.group, own)
    if c.count[SIZE, own] == blocks.group.count[SIZE]:  # Staying is then the new cluster.
        c.score[own] = c.score[blocks.vacancy]
        c.score[blocks.vacancy] = -INFINITY
    return stay_or_leave(c, own, uniform(stream), stream)


cdef inline int move_group(
    Clusters c, Blocks blocks, Py_ssize_t own, Py_ssize_t lane
) except -1 nogil:
    """Move `blocks.group`, leaving exactly one open lane with no patient."""
    shift_group(c, blocks.group, own, -1)
    shift_group(c, blocks.group, lane, 1)
    if c.count[SIZE, own] == 0:
        c.close_lane(own)
    if lane == blocks.vacancy:
        blocks.vacancy = c.open_lane()
    return 0
