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
TARGET static INLINE VECTOR NAMED(weight)(double other, VECTOR own, VECTOR distance)
{
    const VECTOR zero = SPREAD(0.0), mass = OP(sub)(SPREAD(other), own);
    return IF_GREATER(mass, zero, IF_GREATER(distance, zero, OP(div)(mass, distance)));
}

#define EACH_OF_GROUP(DO) DO(0) DO(1) DO(2) DO(3)
#define OFFSET(g) OP(sub)(SPREAD(other[g * dims + i]), here)
#define KEPT(g) shelf[GROUP * (i + 1) + g]

#define START(g) VECTOR squared##g = SPREAD(0.0), weight##g = squared##g;
#define WEIGH(g) weight##g = NAMED(weight)(s.mass[pulling + g], own_mass, shelf[g]);
#define PULL(g) sum = OP(add)(sum, OP(mul)(jobs & KEEPS ? KEPT(g) : OFFSET(g), weight##g));
#define MEASURE(g)                                       \
    {                                                    \
        const VECTOR d = OFFSET(g);                      \
        if (jobs & KEEPS)                                \
            KEPT(g) = d;                                 \
        squared##g = OP(add)(squared##g, OP(mul)(d, d)); \
    }
#define PULL_AND_MEASURE(g) \
    if (jobs & PULLS)       \
        PULL(g)             \
    if (jobs & MEASURES)    \
        MEASURE(g)
#define ROOT(g) shelf[g] = OP(sqrt)(squared##g);

/* One pass over the coordinates. It PULLS a block towards the GROUP probes from slot `pulling`,
 * whose distances are on the shelf, and MEASURES those from slot `measured` in their place.
 * Unless it KEEPS the offsets on the shelf too, the two slots must be the same. */
TARGET static INLINE void NAMED(pass)(const Sorted s, const VECTOR own_mass, VECTOR *shelf,
                                      const ptrdiff_t pulling, const ptrdiff_t measured,
                                      const int jobs)
{
    const ptrdiff_t dims = s.dims;
    const double *other = s.position + measured * dims;
    VECTOR *own = (VECTOR *)s.vectors, *total = own + dims;
    EACH_OF_GROUP(START)
    if (jobs & PULLS) {
        EACH_OF_GROUP(WEIGH)
    }
    for (ptrdiff_t i = 0; i < dims; i++) {
        const VECTOR here = own[i];
        VECTOR sum = total[i];
        EACH_OF_GROUP(PULL_AND_MEASURE)
        if (jobs & PULLS)
            total[i] = sum;
    }
    if (jobs & MEASURES) {
        EACH_OF_GROUP(ROOT)
    }
}

/* Add the pulls of the `heavier` probes to a block's totals, one group after the other. */
TARGET static INLINE void NAMED(attract)(const Sorted s, const ptrdiff_t heavier,
                                         const VECTOR own_mass, const int keeps)
{
    VECTOR *shelf = (VECTOR *)s.vectors + 2 * s.dims;
    for (ptrdiff_t k = 0; k < heavier; k += GROUP) {
        NAMED(pass)(s, own_mass, shelf, k, k, MEASURES | keeps);
        NAMED(pass)(s, own_mass, shelf, k, k, PULLS | keeps);
    }
}

/* The same on two shelves, measuring two groups ahead, so that no pull waits for a square root. */
TARGET static INLINE void NAMED(attract_ahead)(const Sorted s, const ptrdiff_t heavier,
                                               const VECTOR own_mass)
{
    VECTOR *first = (VECTOR *)s.vectors + 2 * s.dims;
    VECTOR *const shelf[] = {first, first + GROUP * (s.dims + 1)};
    ptrdiff_t k;
    for (k = 0; k < heavier && k < 2 * GROUP; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k, k, MEASURES | KEEPS);
    for (k = 0; k + 2 * GROUP < heavier; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k, k + 2 * GROUP, PULLS | MEASURES | KEEPS);
    for (; k < heavier; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k, k, PULLS | KEEPS);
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
            NAMED(attract_ahead)(s, heavier, own_mass);
        else if (2 + GROUP <= cached)
            NAMED(attract)(s, heavier, own_mass, KEEPS);
        else
            NAMED(attract)(s, heavier, own_mass, 0);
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
