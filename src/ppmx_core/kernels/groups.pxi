# Scoring and moving several patients at once, with the outcome's parameters integrated out.

cdef inline void clear_group(Group group) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(group.n_rows):
        group.count[group.rows[k]] = 0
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


cdef inline void gather_lane(Group group, Clusters c, Py_ssize_t lane) noexcept nogil:
    cdef Py_ssize_t k, row
    for row in range(c.model.n_rows):
        if c.count[row, lane] > 0:
            count_in_group(group, row, c.count[row, lane])
    for k in range(c.model.n_moments):
        group.moment[k] += c.moment[k, lane]


cdef inline void shift_group(Clusters c, Group group, Py_ssize_t lane, int sign) noexcept nogil:
    """Add a group to a lane, or take it out with sign -1. The lane's steps go stale."""
    cdef Py_ssize_t k
    for k in range(group.n_rows):
        c.count[group.rows[k], lane] += sign * group.count[group.rows[k]]
    for k in range(c.model.n_moments):
        c.moment[k, lane] += sign * group.moment[k]
    forget_rounding(c, lane)
    refresh_covariates(c, lane)
    refresh_normal(c, c.model.outcome, lane)


cdef inline void score_group(Clusters c, Group group) noexcept nogil:
    """Set `score` to the log posterior weight that each lane would gain with the group."""
    cdef Py_ssize_t k, at, row, term, column
    cdef const double* table
    cdef vec score, n, shrink, product, values, squares, shape
    for k from 0 <= k < c.lanes by LANES:
        score = load(&c.offset[k])
        for at in range(group.n_rows):
            row = group.rows[at]
            table = &c.model.total[c.model.table_of[row], 0]
            score += (
                gather(table + group.count[row], &c.count[row, k]) - gather(table, &c.count[row, k])
            )
        for term in range(c.model.n_terms):
            row = c.model.term_row[term]
            n = load_counts(&c.count[row, k]) + <double>group.count[row]
            score -= load(&c.evidence[term, k])
            if term > c.model.outcome:
                at = events_of(c.model, term - c.model.outcome - 1)
                shape = load(&c.moment[at, k]) + (group.moment[at] + c.model.shape[term])
                score += vlog_gamma(shape) - shape * vlog(n + c.model.scale[term])
                continue
            shrink = splat(1) / (n + c.model.kappa[term])
            product = splat(1)
            for at in range(c.model.column_start[term], c.model.column_start[term + 1]):
                column = c.model.columns[at]
                values = load(&c.moment[sum_of(column), k]) + group.moment[sum_of(column)]
                squares = load(&c.moment[squares_of(column), k]) + group.moment[squares_of(column)]
                squares = vmax(squares - values * values * shrink, splat(0))
                product *= squares * 0.5 + c.model.scale[term]
            score -= (n * 0.5 + c.model.shape[term]) * vlog(product)
        store(&c.score[k], score)


cdef inline void lift_group(Clusters c, Blocks blocks, Py_ssize_t lane) noexcept nogil:
    """Take `blocks.group` out of its lane, leaving exactly one open lane with no patient."""
    shift_group(c, blocks.group, lane, -1)
    if c.count[SIZE, lane] == 0:
        c.close_lane(blocks.vacancy)
        blocks.vacancy = lane


cdef inline int place_group(Clusters c, Blocks blocks, Py_ssize_t lane) except -1 nogil:
    """Put `blocks.group` in a lane, leaving exactly one open lane with no patient."""
    shift_group(c, blocks.group, lane, 1)
    if lane == blocks.vacancy:
        blocks.vacancy = c.open_lane()
    return 0
