/* Division by multiplying, with the bits of the processor's own division.
 *
 * The listed order divides every coordinate of every pull, and an x86 core has one slow divider
 * beside several idle multipliers. So those take one division in four.
 *
 * Let h be a / d to 26 bits. With d split in two, both parts of h * d are exact, and the remainder
 * a - h * d has one rounding. That remainder, times a reciprocal a hair too small and one a hair
 * too large, gives two sums that enclose a / d. If they round alike, so does a / d. Fewer than
 * one in a million is in doubt, as is any that overflows. Its block is then done again with
 * the divider. Nothing may underflow: see is_moderate in accelerate.c.
 */
#ifdef BITWISE

TARGET static INLINE VECTOR NAMED(first_26_bits)(VECTOR x)
{
    const uint64_t bits = ~(uint64_t)0 << 27;
    double mask;
    memcpy(&mask, &bits, sizeof mask);
    return BITWISE(and, x, SPREAD(mask));
}

/* Fill the four `parts` of the divisor d. */
TARGET static INLINE void NAMED(split)(VECTOR d, VECTOR *parts)
{
    const double hair = 4 * DBL_EPSILON;
    const VECTOR reciprocal = OP(div)(SPREAD(1.0), d);
    parts[0] = NAMED(first_26_bits)(d);
    parts[1] = OP(sub)(d, parts[0]);
    parts[2] = OP(mul)(reciprocal, SPREAD(1 - hair));
    parts[3] = OP(mul)(reciprocal, SPREAD(1 + hair));
}

/* Return a / d. A lane of `doubt` stays zero only if that is surely its rounded quotient. */
TARGET static INLINE VECTOR NAMED(quotient)(VECTOR a, const VECTOR *parts, VECTOR *doubt)
{
    const VECTOR h = NAMED(first_26_bits)(OP(mul)(a, parts[2]));
    const VECTOR remainder = OP(sub)(OP(sub)(a, OP(mul)(h, parts[0])), OP(mul)(h, parts[1]));
    const VECTOR one_side = OP(add)(h, OP(mul)(remainder, parts[2]));
    const VECTOR other_side = OP(add)(h, OP(mul)(remainder, parts[3]));
    *doubt = BITWISE(or, *doubt, OP(sub)(one_side, other_side));
    return one_side;
}

#define CAN_MULTIPLY 1
#define SPLIT NAMED(split)
#define QUOTIENT NAMED(quotient)
#else
#define CAN_MULTIPLY 0
#define SPLIT(d, parts) (void)0
#define QUOTIENT(a, parts, doubt) (a)
#endif
