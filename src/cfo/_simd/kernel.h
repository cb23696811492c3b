/* The body of the acceleration kernel. accelerate.c defines the macros and includes it.
 *
 * Each lane of a vector is one attracted probe. A lane adds up its squared distances in
 * coordinate order and its pulls from the heaviest probe down, and never meets another
 * lane, so the bits do not depend on LANES.
 */

/* Sort by counting, which has no branch to mispredict. Ties keep the probes' order. */
TARGET static void NAMED(sort)(const Sorted s, const double *position, const double *mass)
{
    const VECTOR one = SPREAD(1.0);
    for (ptrdiff_t first = 0; first < s.probes; first += 2 * LANES) {
        const VECTOR *own = (const VECTOR *)(s.mass + first);
        VECTOR low = SPREAD(0.0), high = low;
        for (ptrdiff_t k = 0; k < s.probes; k++) {
            const VECTOR other = SPREAD(mass[k]);
            low = OP(add)(low, IF_GREATER(other, own[0], one));
            high = OP(add)(high, IF_GREATER(other, own[1], one));
        }
        ((VECTOR *)(s.rank + first))[0] = low;
        ((VECTOR *)(s.rank + first))[1] = high;
    }
    for (ptrdiff_t p = 0; p < s.probes; p++) {
        const ptrdiff_t rank = (ptrdiff_t)s.rank[p], slot = rank + s.ties[rank]++;
        s.probe[slot] = p;
        s.mass[slot] = mass[p];
        for (ptrdiff_t i = 0; i < s.dims; i++)
            s.position[slot * s.dims + i] = position[p * s.dims + i];
    }
}

/* Mass difference over distance; zero for a probe that is no heavier, or has coalesced. */
TARGET static INLINE VECTOR NAMED(weight)(double other, VECTOR own, VECTOR squared)
{
    const VECTOR zero = SPREAD(0.0), mass = OP(sub)(SPREAD(other), own);
    return IF_GREATER(mass, zero, IF_GREATER(squared, zero, OP(div)(mass, OP(sqrt)(squared))));
}

#define EACH_OF_GROUP(DO) DO(0) DO(1) DO(2) DO(3)
#define OFFSET(g) OP(sub)(SPREAD(other[g * dims + i]), here)
#define KEPT(g) offset[GROUP * i + g]
#define ADD_SQUARE(g, d) squared##g = OP(add)(squared##g, OP(mul)(d, d));
#define ADD_PULL(g, d) sum = OP(add)(sum, OP(mul)(d, weight##g));

#define START(g) VECTOR squared##g = SPREAD(0.0);
#define MEASURE(g)                      \
    {                                   \
        const VECTOR d = OFFSET(g);     \
        if (keep)                       \
            KEPT(g) = d;                \
        ADD_SQUARE(g, d)                \
    }
#define WEIGH(g) weights[g] = NAMED(weight)(other_mass[g], own_mass, squared##g);
#define FETCH(g) const VECTOR weight##g = weights[g];
#define PULL(g) ADD_PULL(g, keep ? KEPT(g) : OFFSET(g))

/* Fill a shelf with the weights of GROUP probes and, with `keep`, their offsets after that. */
TARGET static INLINE void NAMED(measure)(const ptrdiff_t dims, const double *other,
                                         const double *other_mass, const VECTOR own_mass,
                                         const VECTOR *own, VECTOR *weights, const int keep)
{
    VECTOR *offset = weights + GROUP;
    EACH_OF_GROUP(START)
    for (ptrdiff_t i = 0; i < dims; i++) {
        const VECTOR here = own[i];
        EACH_OF_GROUP(MEASURE)
    }
    EACH_OF_GROUP(WEIGH)
}

TARGET static INLINE void NAMED(pull)(const ptrdiff_t dims, const double *other, VECTOR *own,
                                      const VECTOR *weights, const int keep)
{
    const VECTOR *offset = weights + GROUP;
    VECTOR *total = own + dims;
    EACH_OF_GROUP(FETCH)
    for (ptrdiff_t i = 0; i < dims; i++) {
        const VECTOR here = own[i];
        VECTOR sum = total[i];
        EACH_OF_GROUP(PULL)
        total[i] = sum;
    }
}

/* Add the pulls of the `heavier` probes to a block's totals. With a `lag` of GROUP, a group pulls
 * only once the next is measured, so that nothing waits for a square root and a division. */
TARGET static INLINE void NAMED(attract)(const Sorted s, const ptrdiff_t heavier,
                                         const VECTOR own_mass, const ptrdiff_t lag, const int keep)
{
    VECTOR *own = (VECTOR *)s.vectors, *shelves = own + 2 * s.dims;
    for (ptrdiff_t k = 0, j = -lag; j < heavier; k += GROUP, j += GROUP) {
        if (k < heavier)
            NAMED(measure)(s.dims, s.position + k * s.dims, s.mass + k, own_mass, own,
                           shelves + (k & lag) * (s.dims + 1), keep);
        if (j >= 0)
            NAMED(pull)(s.dims, s.position + j * s.dims, own, shelves + (j & lag) * (s.dims + 1),
                        keep);
    }
}

TARGET static void NAMED(accelerate)(const Sorted s, const double *position, const double *mass,
                                     double *acceleration)
{
    VECTOR *own = (VECTOR *)s.vectors, *total = own + s.dims;
    const size_t cached = 24 * 1024 / (s.dims * sizeof(VECTOR)); /* vectors per coordinate */

    NAMED(sort)(s, position, mass);
    for (ptrdiff_t first = 0; first < s.probes; first += LANES) {
        const ptrdiff_t used = s.probes - first < LANES ? s.probes - first : LANES;
        const ptrdiff_t heavier = (ptrdiff_t)s.rank[s.probe[first + used - 1]];
        const VECTOR own_mass = *(const VECTOR *)(s.mass + first);

        for (ptrdiff_t i = 0; i < s.dims; i++) {
            own[i] = COLUMN(s.position + first * s.dims + i, s.dims);
            total[i] = SPREAD(0.0);
        }
        if (2 + 2 * GROUP <= cached)
            NAMED(attract)(s, heavier, own_mass, GROUP, 1);
        else if (2 + GROUP <= cached)
            NAMED(attract)(s, heavier, own_mass, 0, 1);
        else
            NAMED(attract)(s, heavier, own_mass, 0, 0);
        for (ptrdiff_t lane = 0; lane < used; lane++) {
            double *row = acceleration + s.probe[first + lane] * s.dims;
            for (ptrdiff_t i = 0; i < s.dims; i++)
                row[i] = ((const double *)(total + i))[lane];
        }
    }
}

#undef NAMED
#undef TARGET
#undef LANES
#undef VECTOR
#undef OP
#undef SPREAD
#undef IF_GREATER
#undef COLUMN
