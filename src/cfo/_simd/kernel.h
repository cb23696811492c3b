/* The body of the acceleration kernel. accelerate.c defines the macros and includes it.
 *
 * Each lane of a vector is one attracted probe. A lane adds up its squared distances in
 * coordinate order and never meets another lane, so the bits do not depend on LANES.
 *
 * With alpha = beta = 1, a lane divides once for each pair, and adds its pulls from the
 * heaviest probe down. With other exponents it works AS_LISTED in the paper's program: it
 * divides each coordinate of a pull, and adds the pulls in the probes' order.
 */

#include "quotient.h"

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
        s.slot[p] = slot;
        s.mass[slot] = mass[p];
        for (ptrdiff_t i = 0; i < s.dims; i++)
            s.position[slot * s.dims + i] = position[p * s.dims + i];
    }
}

/* The usual exponents avoid the C library, whose last bit varies by platform. */
TARGET static INLINE VECTOR NAMED(power)(VECTOR base, double exponent)
{
    if (exponent == 1)
        return base;
    if (exponent == 2)
        return OP(mul)(base, base);
    if (exponent == 3)
        return OP(mul)(OP(mul)(base, base), base);
    double lanes[LANES];
    memcpy(lanes, &base, sizeof base);
    for (int lane = 0; lane < LANES; lane++)
        lanes[lane] = pow(lanes[lane], exponent);
    memcpy(&base, lanes, sizeof base);
    return base;
}

/* Put a pair's weight, and AS_LISTED its divisor, on the shelf. A probe that is no heavier, or
 * has coalesced, gets the weight 0 and the divisor 1. */
TARGET static INLINE void NAMED(weigh)(const Sorted s, VECTOR mass, VECTOR squared, VECTOR *shelf,
                                       const int jobs)
{
    const VECTOR zero = SPREAD(0.0), one = SPREAD(1.0), distance = OP(sqrt)(squared);
    if (jobs & AS_LISTED) {
        const VECTOR pulls = IF_GREATER(mass, zero, IF_GREATER(distance, zero, one));
        const VECTOR idle = OP(sub)(one, pulls);
        const VECTOR mass_or_one = OP(add)(IF_GREATER(pulls, zero, mass), idle);
        const VECTOR distance_or_one = OP(add)(IF_GREATER(pulls, zero, distance), idle);
        shelf[0] = IF_GREATER(pulls, zero, NAMED(power)(mass_or_one, s.alpha));
        shelf[GROUP] = NAMED(power)(distance_or_one, s.beta);
    } else {
        shelf[0] = IF_GREATER(mass, zero, IF_GREATER(distance, zero, OP(div)(mass, distance)));
    }
}

#define EACH_OF_GROUP(DO) DO(0) DO(1) DO(2) DO(3)
#define SLOT(g) (jobs & AS_LISTED ? s.attractor[measured + g] : measured + g)
#define OFFSET(g) OP(sub)(SPREAD(other##g[i]), here)
#define PARTS (shelf + 2 * GROUP) /* of the group's first divisor */
#define KEPT(g) shelf[GROUP * (i + 3) + g]

#define START(g)                                            \
    const double *other##g = s.position + SLOT(g) * s.dims; \
    VECTOR squared##g = SPREAD(0.0), weight##g = squared##g, divisor##g = squared##g;
#define TAKE_WEIGHT(g)    \
    weight##g = shelf[g]; \
    if (jobs & AS_LISTED) \
        divisor##g = shelf[GROUP + g];
#define PULL(g)                                                                \
    {                                                                          \
        VECTOR pull = OP(mul)(jobs & KEEPS ? KEPT(g) : OFFSET(g), weight##g); \
        if (jobs & MULTIPLIES && g == 0)                                       \
            pull = QUOTIENT(pull, PARTS, &doubt);                              \
        else if (jobs & AS_LISTED)                                             \
            pull = OP(div)(pull, divisor##g);                                  \
        sum = OP(add)(sum, pull);                                              \
    }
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
#define WEIGH(g) \
    NAMED(weigh)(s, OP(sub)(SPREAD(s.mass[SLOT(g)]), own_mass), squared##g, shelf + g, jobs);

/* One pass over the coordinates. It PULLS a block towards the GROUP probes whose weights are on
 * the shelf, and MEASURES the GROUP from number `measured` on in their place. Unless it KEEPS the
 * offsets on the shelf too, the two groups must be the same. */
TARGET static INLINE void NAMED(pass)(const Sorted s, const VECTOR own_mass, VECTOR *shelf,
                                      const ptrdiff_t measured, const int jobs)
{
    const ptrdiff_t dims = s.dims;
    VECTOR *own = (VECTOR *)s.vectors, *total = own + dims;
    VECTOR doubt = *(VECTOR *)s.doubt;
    EACH_OF_GROUP(START)
    if (jobs & PULLS) {
        EACH_OF_GROUP(TAKE_WEIGHT)
    }
    for (ptrdiff_t i = 0; i < dims; i++) {
        const VECTOR here = own[i];
        VECTOR sum = total[i];
        EACH_OF_GROUP(PULL_AND_MEASURE)
        if (jobs & PULLS)
            total[i] = sum;
    }
    if (jobs & MULTIPLIES)
        *(VECTOR *)s.doubt = doubt;
    if (jobs & MEASURES) {
        EACH_OF_GROUP(WEIGH)
        if (jobs & MULTIPLIES)
            SPLIT(shelf[GROUP], PARTS);
    }
}

/* Add the pulls of the `heavier` probes to a block's totals, one group after the other. */
TARGET static INLINE void NAMED(attract)(const Sorted s, const ptrdiff_t heavier,
                                         const VECTOR own_mass, const int jobs)
{
    VECTOR *shelf = (VECTOR *)s.vectors + 2 * s.dims;
    for (ptrdiff_t k = 0; k < heavier; k += GROUP) {
        NAMED(pass)(s, own_mass, shelf, k, MEASURES | jobs);
        NAMED(pass)(s, own_mass, shelf, k, PULLS | jobs);
    }
}

/* The same on two shelves, measuring two groups ahead, so that no pull waits for its weight. */
TARGET static INLINE void NAMED(attract_ahead)(const Sorted s, const ptrdiff_t heavier,
                                               const VECTOR own_mass, const int jobs)
{
    VECTOR *first = (VECTOR *)s.vectors + 2 * s.dims;
    VECTOR *const shelf[] = {first, first + GROUP * (s.dims + 3)};
    ptrdiff_t k;
    for (k = 0; k < heavier && k < 2 * GROUP; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k, MEASURES | jobs);
    for (k = 0; k + 2 * GROUP < heavier; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k + 2 * GROUP, PULLS | MEASURES | jobs);
    for (; k < heavier; k += GROUP)
        NAMED(pass)(s, own_mass, shelf[k / GROUP % 2], k, PULLS | jobs);
}

/* Accelerate the block of LANES sorted probes from slot `first` on. */
TARGET static INLINE void NAMED(block)(const Sorted s, const ptrdiff_t first, double *acceleration,
                                       const int jobs)
{
    VECTOR *own = (VECTOR *)s.vectors, *total = own + s.dims;
    const size_t cached = 24 * 1024 / (s.dims * sizeof(VECTOR)); /* vectors per coordinate */
    const ptrdiff_t used = s.probes - first < LANES ? s.probes - first : LANES;
    const ptrdiff_t heavier = (ptrdiff_t)s.rank[s.probe[first + used - 1]];
    const VECTOR own_mass = *(const VECTOR *)(s.mass + first);

    for (ptrdiff_t i = 0; i < s.dims; i++) {
        own[i] = COLUMN(s.position + first * s.dims + i, s.dims);
        total[i] = SPREAD(0.0);
    }
    if (jobs & AS_LISTED)
        list_attractors(s, heavier);
    if (2 + 2 * GROUP <= cached)
        NAMED(attract_ahead)(s, heavier, own_mass, jobs | KEEPS);
    else if (2 + GROUP <= cached)
        NAMED(attract)(s, heavier, own_mass, jobs | KEEPS);
    else
        NAMED(attract)(s, heavier, own_mass, jobs);
    for (ptrdiff_t lane = 0; lane < used; lane++) {
        double *row = acceleration + s.probe[first + lane] * s.dims;
        for (ptrdiff_t i = 0; i < s.dims; i++)
            row[i] = ((const double *)(total + i))[lane];
    }
}

TARGET static APART void NAMED(accelerate_as_listed)(const Sorted s, double *acceleration)
{
    const int multiplies = CAN_MULTIPLY && s.dims >= FEWEST_TO_MULTIPLY && is_moderate(s);
    for (ptrdiff_t first = 0; first < s.probes; first += LANES) {
        int is_done = 0;
        if (multiplies) {
            *(VECTOR *)s.doubt = SPREAD(0.0);
            NAMED(block)(s, first, acceleration, AS_LISTED | MULTIPLIES);
            is_done = 1;
            for (int lane = 0; lane < LANES; lane++)
                is_done &= s.doubt[lane] == 0;
        }
        if (!is_done)
            NAMED(block)(s, first, acceleration, AS_LISTED);
    }
}

TARGET static void NAMED(accelerate)(const Sorted s, const double *position, const double *mass,
                                     double *acceleration)
{
    NAMED(sort)(s, position, mass);
    if (s.alpha != 1 || s.beta != 1) {
        NAMED(accelerate_as_listed)(s, acceleration);
        return;
    }
    for (ptrdiff_t first = 0; first < s.probes; first += LANES)
        NAMED(block)(s, first, acceleration, 0);
}

#undef NAMED
#undef TARGET
#undef LANES
#undef VECTOR
#undef OP
#undef SPREAD
#undef IF_GREATER
#undef COLUMN
#undef BITWISE
#undef CAN_MULTIPLY
#undef SPLIT
#undef QUOTIENT
