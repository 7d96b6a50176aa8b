/* Arithmetic on LANES doubles at once: 8 with AVX-512, 4 with AVX2, 2 with any other GCC or
 * Clang target, and 1 elsewhere.
 *
 * Every function gives the same bits at every width, which is why a seed gives the same draws
 * on every path. Lane-wise functions use only IEEE operations, never fused (the build sets
 * -ffp-contract=off). The only sums across lanes are of envelope() values, which are exact.
 */
#ifndef PPMX_VECTOR_H
#define PPMX_VECTOR_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(PPMX_AVX512)
#define LANES 8
#elif defined(PPMX_AVX2)
#define LANES 4
#elif defined(__GNUC__)
#define LANES 2
#else
#define LANES 1
#endif

#if LANES > 2
#include <immintrin.h>
#endif

#if LANES > 1
#define VINLINE static inline __attribute__((always_inline))
typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t vbits __attribute__((vector_size(8 * LANES)));
typedef double vec_in_array __attribute__((vector_size(8 * LANES), aligned(8)));
#define LANE(v, k) ((v)[k])
#define WHERE(comparison) ((vbits)(comparison))
#else
#define VINLINE static inline
typedef double vec;
typedef uint64_t vbits;
typedef double vec_in_array;
#define LANE(v, k) (v)
#define WHERE(comparison) (0 - (vbits)(comparison))
#endif

VINLINE vec load(const double *p) { return *(const vec_in_array *)p; }
VINLINE void store(double *p, vec v) { *(vec_in_array *)p = v; }
VINLINE vec splat(double x) { vec zero = {0}; return x - zero; }
VINLINE double first(vec v) { return LANE(v, 0); }
VINLINE vbits bits_of(vec v) { vbits b; memcpy(&b, &v, sizeof b); return b; }
VINLINE vec from_bits(vbits b) { vec v; memcpy(&v, &b, sizeof v); return v; }

VINLINE vec blend(vbits mask, vec a, vec b) {
    return from_bits((mask & bits_of(a)) | (~mask & bits_of(b)));
}

/* ---- What each instruction set spells its own way ---------------------------------------- */

/* gather() looks up at least its first `wanted` lanes. It uses plain loads, which measured
 * faster than the gather instructions on a Skylake server. */

#if LANES == 8

VINLINE vec vmax(vec a, vec b) { return _mm512_max_pd(a, b); }
VINLINE vec vmin(vec a, vec b) { return _mm512_min_pd(a, b); }
VINLINE double sum_lanes(vec v) { return _mm512_reduce_add_pd(v); }
VINLINE double max_lanes(vec v) { return _mm512_reduce_max_pd(v); }
VINLINE vec load_counts(const int32_t *p) {
    return _mm512_cvtepi32_pd(_mm256_loadu_si256((const __m256i *)p));
}
VINLINE vec gather(const double *t, const int32_t *p, int64_t wanted) {
    vec low = _mm512_zextpd256_pd512((__m256d){t[p[0]], t[p[1]], t[p[2]], t[p[3]]});
    if (wanted <= 4) return low;
    __m256d high = {t[p[4]], t[p[5]], t[p[6]], t[p[7]]};
    return _mm512_insertf64x4(low, high, 1);
}
VINLINE int first_below(vec a, vec b) {
    return __builtin_ctz(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ) | 1 << LANES);
}
VINLINE vec where_equal(vec v, double x, vec yes, vec no) {
    return _mm512_mask_blend_pd(_mm512_cmp_pd_mask(v, splat(x), _CMP_EQ_OQ), no, yes);
}
#define SHIFT_UP(v, by) ((vec)_mm512_alignr_epi64((__m512i)(v), _mm512_setzero_si512(), 8 - by))
VINLINE vec running_sum(vec v) {
    v += SHIFT_UP(v, 1);
    v += SHIFT_UP(v, 2);
    return v + SHIFT_UP(v, 4);
}
VINLINE int count_up_to(vec v, double x) {
    return __builtin_popcount(_mm512_cmp_pd_mask(v, splat(x), _CMP_LE_OQ));
}

#elif LANES == 4

VINLINE vec vmax(vec a, vec b) { return _mm256_max_pd(a, b); }
VINLINE vec vmin(vec a, vec b) { return _mm256_min_pd(a, b); }
VINLINE double sum_lanes(vec v) {
    v += (vec)_mm256_permute2f128_pd(v, v, 1);
    return v[0] + v[1];
}
VINLINE double max_lanes(vec v) {
    v = vmax(v, _mm256_permute2f128_pd(v, v, 1));
    return v[0] > v[1] ? v[0] : v[1];
}
VINLINE vec load_counts(const int32_t *p) {
    return _mm256_cvtepi32_pd(_mm_loadu_si128((const __m128i *)p));
}
VINLINE vec gather(const double *t, const int32_t *p, int64_t wanted) {
    return (vec){t[p[0]], t[p[1]], t[p[2]], t[p[3]]};
}
VINLINE int first_below(vec a, vec b) {
    return __builtin_ctz(_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)) | 1 << LANES);
}
VINLINE vec where_equal(vec v, double x, vec yes, vec no) { return blend(WHERE(v == x), yes, no); }
VINLINE vec running_sum(vec v) {
    v += (vec)_mm256_unpacklo_pd(_mm256_setzero_pd(), v);
    vec odd = _mm256_unpackhi_pd(v, v);
    return v + (vec)_mm256_permute2f128_pd(odd, odd, 0x08);
}
VINLINE int count_up_to(vec v, double x) {
    return __builtin_popcount(_mm256_movemask_pd(_mm256_cmp_pd(v, splat(x), _CMP_LE_OQ)));
}

#else

VINLINE vec vmax(vec a, vec b) { return blend(WHERE(a > b), a, b); }
VINLINE vec vmin(vec a, vec b) { return blend(WHERE(a < b), a, b); }
VINLINE double max_lanes(vec v) { return first(vmax(v, splat(LANE(v, LANES - 1)))); }
VINLINE vec pair(double low, double high) {
    vec v = splat(low);
    LANE(v, LANES - 1) = high;
    return v;
}
VINLINE vec load_counts(const int32_t *p) { return pair(p[0], p[LANES - 1]); }
VINLINE vec gather(const double *t, const int32_t *p, int64_t wanted) {
    return pair(t[p[0]], t[p[LANES - 1]]);
}
VINLINE int first_below(vec a, vec b) {
    return first(a) < first(b) ? 0 : LANES - (LANE(a, LANES - 1) < LANE(b, LANES - 1));
}
VINLINE vec where_equal(vec v, double x, vec yes, vec no) { return blend(WHERE(v == x), yes, no); }
VINLINE vec running_sum(vec v) {
    if (LANES == 2) LANE(v, LANES - 1) += first(v);
    return v;
}
VINLINE double sum_lanes(vec v) { return LANE(running_sum(v), LANES - 1); }
VINLINE int count_up_to(vec v, double x) {
    return (first(v) <= x) + (LANES == 2 && LANE(v, LANES - 1) <= x);
}

#endif

VINLINE double last(vec v) { return LANE(v, LANES - 1); }

VINLINE vec where_below(vec a, vec b, vec yes, vec no) { return blend(WHERE(a < b), yes, no); }

/* `yes` in the given lane, which may lie outside the vector, and `no` in the others. */
VINLINE vec in_lane(double lane, vec yes, vec no) {
    static const double index[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return where_equal(load(index), lane, yes, no);
}

/* ---- Elementary functions ---------------------------------------------------------------- */

#define LOG2_E 1.4426950408889634
#define LN2_HIGH 0.693359375 /* ten bits, so its product with an exponent is exact */
#define LN2_LOW -2.1219444005469057e-4

/* log x for normal positive x. With x = 2^e m and m near 1, log m = 2 atanh((m-1)/(m+1)). */
VINLINE vec vlog(vec x) {
    const uint64_t root_half = 0x3FE6A09E667F3BCD, one = 0x3FF0000000000000;
    vbits shifted = bits_of(x) + (one - root_half);
    vec e = from_bits((shifted >> 52) | 0x4330000000000000) - (0x1p52 + 1023);
    vec m = from_bits((shifted & 0x000FFFFFFFFFFFFF) + root_half);
    vec s = (m - 1.0) / (m + 1.0), z = s * s, z2 = z * z, z4 = z2 * z2;
    vec series = ((2. / 3 + z * (2. / 5)) + z2 * (2. / 7 + z * (2. / 9))) +
                 z4 * (((2. / 11 + z * (2. / 13)) + z2 * (2. / 15 + z * (2. / 17))) +
                       z4 * (2. / 19));
    return (e * LN2_HIGH + 2.0 * s) + (e * LN2_LOW + (s * z) * series);
}

/* exp x for x <= 0, and 0 below -708. With x = e log 2 + r, exp r is its Taylor series. */
VINLINE vec vexp(vec x) {
    const double rounder = 0x1.8p52 + 1023;
    vec rounded = vmax(x, splat(-708)) * LOG2_E + rounder, e = rounded - rounder;
    vec r = (x - e * LN2_HIGH) - e * LN2_LOW, r2 = r * r, r4 = r2 * r2;
    vec series = ((1.0 + r) + r2 * (1. / 2 + r * (1. / 6))) +
                 r4 * (((1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040))) +
                       r4 * (((1. / 40320 + r * (1. / 362880)) +
                              r2 * (1. / 3628800 + r * (1. / 39916800))) +
                             r4 * (1. / 479001600)));
    vec y = series * from_bits(bits_of(rounded) << 52);
    return from_bits(bits_of(y) & WHERE(x >= -708.0));
}

/* log Gamma(x) for 0 < x < 1e30: Stirling's series at x + 8, then eight steps back down. */
VINLINE vec vlog_gamma(vec x) {
    vec q = x * (x + 7.0), z = x + 8.0, r = 1.0 / z, r2 = r * r, r4 = r2 * r2;
    vec steps = (q * (q + 6.0)) * ((q + 10.0) * (q + 12.0));
    vec series = (1. / 12 - r2 * (1. / 360)) +
                 r4 * ((1. / 1260 - r2 * (1. / 1680)) + r4 * (1. / 1188 - r2 * (691. / 360360)));
    return ((z - 0.5) * vlog(z) - vlog(steps)) + ((0.9189385332046728 - z) + r * series);
}

/* ---- An upper bound on exp, for rejection sampling --------------------------------------- */

#define ENVELOPE_CEILING 65536.0
#define ENVELOPE_FLOOR (1 / 65536.0)
#define ENVELOPE_SQUEEZE 0.93 /* above the floor, exp x > ENVELOPE_SQUEEZE * envelope(x) */

/* At least exp x, within [ENVELOPE_FLOOR, ENVELOPE_CEILING]; 0 at minus infinity.
 *
 * The fixed-point bits of t = x / log 2, read as a double, are the chord of 2^t between two
 * whole numbers, and a chord of a convex function lies above it. t is rounded up to 1/64, so
 * every value is a multiple of 2^-22, and sums below 2^31 are exact in any order. */
VINLINE vec envelope(vec x) {
    vec t = vmin(vmax(x * LOG2_E + 0.0079, splat(-16)), splat(16));
    return from_bits((bits_of(t + (0x1p46 + 1023)) << 46) & WHERE(x > -(double)INFINITY));
}

#endif
