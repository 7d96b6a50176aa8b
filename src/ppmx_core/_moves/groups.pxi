# Scoring and moving several patients at once, with the outcome's parameters integrated out.

cdef inline void clear_group(Group group) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(group.count.shape[0]):
        group.count[k] = 0
    group.n_rows = 0
    for k in range(group.moment.shape[0]):
        group.moment[k] = 0


cdef inline void count_in_group(Group group, Py_ssize_t row, int32_t count) noexcept nogil:
    if group.count[row] == 0:
        group.rows[group.n_rows] = row
        group.n_rows += 1
    group.count[row] += count


cdef inline void gather_block(Blocks blocks, Py_ssize_t block) noexcept nogil:
    """Add a block to `blocks.group`."""
    cdef Py_ssize_t k, i = blocks.example[block]
    for k in range(blocks.patients.row_start[i], blocks.patients.row_start[i + 1]):
        count_in_group(blocks.group, blocks.patients.rows[k], blocks.size[block])
    for k in range(blocks.model.n_moments):
        blocks.group.moment[k] += blocks.moment[block, k]


cdef inline void take_block(Blocks blocks, Py_ssize_t block) noexcept nogil:
    """Make a block the whole of `blocks.group`."""
    cdef Py_ssize_t k, i = blocks.example[block], start = blocks.patients.row_start[i]
    if blocks.model.n_terms > 1:  # Only terms look at rows that the group may lack.
        clear_group(blocks.group)
    blocks.group.n_rows = blocks.patients.row_start[i + 1] - start
    for k in range(blocks.group.n_rows):
        blocks.group.rows[k] = blocks.patients.rows[start + k]
        blocks.group.count[blocks.patients.rows[start + k]] = blocks.size[block]
    for k in range(blocks.model.n_moments):
        blocks.group.moment[k] = blocks.moment[block, k]


cdef inline void gather_lane(Group group, Clusters c, Py_ssize_t lane) noexcept nogil:
    cdef Py_ssize_t k, row
    for row in range(c.model.n_rows):
        if c.count[row, lane] > 0:
            count_in_group(group, row, c.count[row, lane])
    for k in range(c.model.n_moments):
        group.moment[k] += c.moment[k, lane]


cdef inline double cell_gain(Blocks blocks, Py_ssize_t one, Py_ssize_t two) noexcept nogil:
    """What making two cells of these sizes into one adds to the log weight. At most 0."""
    return blocks.cell_weight[one + two] - blocks.cell_weight[one] - blocks.cell_weight[two]


cdef inline void shift_group(Clusters c, Group group, Py_ssize_t lane, int sign) noexcept nogil:
    """Add a group to a lane, or take it out with sign -1."""
    cdef Py_ssize_t k, row
    for k in range(group.n_rows):
        row = group.rows[k]
        c.count[row, lane] += sign * group.count[row]
        c.total[row, lane] = c.model.total[c.model.table_of[row], c.count[row, lane]]
    for k in range(c.model.n_moments):
        c.moment[k, lane] += sign * group.moment[k]
    forget_rounding(c, lane)
    refresh_covariates(c, lane)
    refresh_normal(c, c.model.outcome, lane)


cdef inline void evidence_with(
    Clusters c, Group group, Py_ssize_t term, Py_ssize_t own, Py_ssize_t k, vec* evidence
) noexcept nogil:
    """A term's evidence in the lanes from k on with the group added, and in `own` without it."""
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


cdef inline void score_group(Clusters c, Group group, Py_ssize_t own) noexcept nogil:
    """Set `score` to each lane's `bonus`, plus the log weight that it would gain with the group.

    For the lane `own`, which holds the group, that is what it would lose without it.
    """
    cdef Py_ssize_t k, at, row, term
    cdef const double* table
    cdef double own_rows = 0
    cdef vec rows, change, evidence
    if own >= 0:
        for at in range(group.n_rows):
            row = group.rows[at]
            table = &c.model.total[c.model.table_of[row], 0]
            own_rows += c.total[row, own] - table[c.count[row, own] - group.count[row]]
    for k from 0 <= k < c.lanes by LANES:
        change = splat(0)
        for term in range(c.model.n_terms):
            evidence_with(c, group, term, own, k, &evidence)
            change += evidence - load(&c.evidence[term, k])
        rows = splat(0)
        for at in range(group.n_rows):
            row = group.rows[at]
            table = &c.model.total[c.model.table_of[row], group.count[row]]
            rows += gather(table, &c.count[row, k], c.lanes - k) - load(&c.total[row, k])
        change = in_lane(own - k, splat(own_rows) - change, rows + change)
        store(&c.score[k], (load(&c.offset[k]) + load(&c.bonus[k])) + change)


cdef inline Py_ssize_t choose_for_group(
    Clusters c, Blocks blocks, Py_ssize_t own, Stream* stream
) noexcept nogil:
    """Draw a lane for `blocks.group`, which is still counted in lane `own`."""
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
