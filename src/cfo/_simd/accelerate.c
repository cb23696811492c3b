/* Compiles kernel.h once for each instruction set, and picks one at run time. */
#include "accelerate.h"

#include <float.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(_MSC_VER) && !defined(__clang__)
#pragma fp_contract(off)
#define FOR_PROCESSOR(features)
#define INLINE __forceinline
#define APART __declspec(noinline)
#else
#define FOR_PROCESSOR(features) __attribute__((target(features)))
#define INLINE inline __attribute__((always_inline))
#define APART __attribute__((noinline))
#endif

#define WIDEST 8 /* doubles in the widest vector */
#define GROUP 4  /* attracting probes handled together, to keep four sums in flight */
#define FEWEST_TO_MULTIPLY 8 /* coordinates, for quotient.h to repay its set-up */

/* The jobs of a pass over the coordinates, and its order of operations. */
enum { MEASURES = 1, PULLS = 2, KEEPS = 4, AS_LISTED = 8, MULTIPLIES = 16 };

/* The probes, heaviest first, and room for the vectors of one block of them. */
typedef struct {
    ptrdiff_t probes, dims;
    double alpha, beta;
    double *doubt;      /* aligned: see quotient.h */
    double *vectors;    /* aligned: a block's positions and totals, and two shelves */
    double *mass;       /* padded with -inf, which attracts nothing */
    double *position;   /* padded with zeros */
    double *rank;       /* by probe: how many are strictly heavier */
    ptrdiff_t *probe;   /* by slot: which probe sits there */
    ptrdiff_t *slot;    /* by probe: where it sits */
    ptrdiff_t *ties;    /* by rank: how many probes of that rank have a slot */
    ptrdiff_t *attractor; /* the slots that pull a block, in the probes' order */
} Sorted;

static ptrdiff_t padded(ptrdiff_t probes) { return (probes / WIDEST + 2) * WIDEST; }
static ptrdiff_t vectors_size(ptrdiff_t dims) { return (2 + 2 * GROUP) * (dims + 3) * WIDEST; }

ptrdiff_t cfo_scratch_size(ptrdiff_t probes, ptrdiff_t dims)
{
    return 2 * WIDEST + vectors_size(dims) + padded(probes) * (dims + 6);
}

static Sorted lay_out(ptrdiff_t probes, ptrdiff_t dims, const double *mass, double *scratch)
{
    const ptrdiff_t slots = padded(probes);
    Sorted s;
    s.probes = probes;
    s.dims = dims;
    s.doubt = (double *)(((uintptr_t)scratch + 63) & ~(uintptr_t)63);
    s.vectors = s.doubt + WIDEST;
    s.mass = s.vectors + vectors_size(dims);
    s.rank = s.mass + slots;
    s.probe = (ptrdiff_t *)(s.rank + slots);
    s.ties = (ptrdiff_t *)(s.rank + 2 * slots);
    s.slot = (ptrdiff_t *)(s.rank + 3 * slots);
    s.attractor = (ptrdiff_t *)(s.rank + 4 * slots);
    s.position = s.rank + 5 * slots;
    memcpy(s.mass, mass, probes * sizeof(double));
    for (ptrdiff_t p = probes; p < slots; p++)
        s.mass[p] = -HUGE_VAL;
    memset(s.position + probes * dims, 0, (slots - probes) * dims * sizeof(double));
    memset(s.ties, 0, probes * sizeof(ptrdiff_t));
    return s;
}

/* Whether no step of quotient.h can underflow. With these limits an offset or a mass difference
 * is 0 or above 1e-46, a pull is 0 or above 1e-184, and a divisor is below 1e50. */
static INLINE int is_moderate(const Sorted s)
{
    ptrdiff_t extremes = s.alpha > 3 || s.beta > 3;
    for (ptrdiff_t k = 0; k < s.probes * s.dims; k++) {
        const double size = fabs(s.position[k]);
        extremes += ((size > 0) & (size < 1e-30)) | (size > 1e14);
    }
    for (ptrdiff_t p = 0; p < s.probes; p++)
        extremes += (s.mass[p] != 0) & (fabs(s.mass[p]) < 1e-30);
    return extremes == 0;
}

/* List the first `heavier` slots in the probes' order. A slot of the padding fills the last group. */
static INLINE void list_attractors(const Sorted s, const ptrdiff_t heavier)
{
    ptrdiff_t count = 0;
    for (ptrdiff_t p = 0; p < s.probes; p++) {
        s.attractor[count] = s.slot[p];
        count += s.slot[p] < heavier;
    }
    for (int g = 0; g < GROUP; g++)
        s.attractor[count + g] = s.probes;
}

#if defined(__x86_64__) || defined(_M_X64)
#define X86_64
#include <immintrin.h>

#define NAMED(name) name##_avx512
#define TARGET FOR_PROCESSOR("avx512f")
#define LANES 8
#define VECTOR __m512d
#define OP(name) _mm512_##name##_pd
#define SPREAD _mm512_set1_pd
#define COLUMN(p, n) \
    _mm512_setr_pd((p)[0], (p)[n], (p)[2 * n], (p)[3 * n], (p)[4 * n], (p)[5 * n], (p)[6 * n], (p)[7 * n])
#define IF_GREATER(a, b, x) _mm512_maskz_mov_pd(_mm512_cmp_pd_mask(a, b, _CMP_GT_OQ), x)
#define BITWISE(name, a, b) \
    _mm512_castsi512_pd(_mm512_##name##_si512(_mm512_castpd_si512(a), _mm512_castpd_si512(b)))
#include "kernel.h"

#define NAMED(name) name##_avx2
#define TARGET FOR_PROCESSOR("avx2")
#define LANES 4
#define VECTOR __m256d
#define OP(name) _mm256_##name##_pd
#define SPREAD _mm256_set1_pd
#define COLUMN(p, n) _mm256_setr_pd((p)[0], (p)[n], (p)[2 * n], (p)[3 * n])
#define IF_GREATER(a, b, x) _mm256_and_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ), x)
#define BITWISE(name, a, b) _mm256_##name##_pd(a, b)
#include "kernel.h"

#define LANES 2
#define VECTOR __m128d
#define OP(name) _mm_##name##_pd
#define SPREAD _mm_set1_pd
#define COLUMN(p, n) _mm_setr_pd((p)[0], (p)[n])
#define IF_GREATER(a, b, x) _mm_and_pd(_mm_cmpgt_pd(a, b), x)

#elif defined(__aarch64__) || defined(_M_ARM64)
#include <arm_neon.h>

#define LANES 2
#define VECTOR float64x2_t
#define OP(name) v##name##q_f64
#define SPREAD vdupq_n_f64
#define COLUMN(p, n) vcombine_f64(vld1_f64(p), vld1_f64((p) + n))
#define IF_GREATER(a, b, x) vbslq_f64(vcgtq_f64(a, b), x, vdupq_n_f64(0.0))

#else
static double scalar_add(double a, double b) { return a + b; }
static double scalar_sub(double a, double b) { return a - b; }
static double scalar_mul(double a, double b) { return a * b; }
static double scalar_div(double a, double b) { return a / b; }
static double scalar_sqrt(double a) { return sqrt(a); }

#define LANES 1
#define VECTOR double
#define OP(name) scalar_##name
#define SPREAD(x) (x)
#define COLUMN(p, n) (*(p))
#define IF_GREATER(a, b, x) ((a) > (b) ? (x) : 0.0)
#endif

#define NAMED(name) name##_baseline
#define TARGET
#include "kernel.h"

#if defined(X86_64) && defined(_MSC_VER)
#include <intrin.h>

int cfo_widest_variant(void)
{
    int basic[4], extended[4];
    __cpuid(basic, 0);
    if (basic[0] < 7)
        return CFO_BASELINE;
    __cpuid(basic, 1);
    __cpuidex(extended, 7, 0);
    if (!(basic[2] & 1 << 27)) /* OSXSAVE: without it, _xgetbv faults */
        return CFO_BASELINE;
    const unsigned long long saved = _xgetbv(0); /* the registers that Windows preserves */
    if ((saved & 0xe6) == 0xe6 && extended[1] & 1 << 16)
        return CFO_AVX512;
    return (saved & 6) == 6 && extended[1] & 1 << 5 ? CFO_AVX2 : CFO_BASELINE;
}
#elif defined(X86_64)
int cfo_widest_variant(void)
{
    if (__builtin_cpu_supports("avx512f"))
        return CFO_AVX512;
    return __builtin_cpu_supports("avx2") ? CFO_AVX2 : CFO_BASELINE;
}
#else
int cfo_widest_variant(void) { return CFO_BASELINE; }
#endif

void cfo_accelerate(int variant, ptrdiff_t probes, ptrdiff_t dims, const double *position,
                    const double *mass, double alpha, double beta, double *acceleration,
                    double *scratch)
{
    Sorted sorted = lay_out(probes, dims, mass, scratch);
    sorted.alpha = alpha;
    sorted.beta = beta;
    switch (variant) {
#ifdef X86_64
    case CFO_AVX512:
        accelerate_avx512(sorted, position, mass, acceleration);
        break;
    case CFO_AVX2:
        accelerate_avx2(sorted, position, mass, acceleration);
        break;
#endif
    default:
        accelerate_baseline(sorted, position, mass, acceleration);
    }
}
