/* Equation (2) in double precision, in vector code chosen at run time. */
#ifndef CFO_ACCELERATE_H
#define CFO_ACCELERATE_H

#include <stddef.h>

enum { CFO_BASELINE, CFO_AVX2, CFO_AVX512 };

/* The widest variant that this processor and operating system can run. */
int cfo_widest_variant(void);

/* How many doubles of scratch space cfo_accelerate needs. */
ptrdiff_t cfo_scratch_size(ptrdiff_t probes, ptrdiff_t dims);

/* position and acceleration are row-major, probes x dims. Masses must be finite. */
void cfo_accelerate(int variant, ptrdiff_t probes, ptrdiff_t dims, const double *position,
                    const double *mass, double alpha, double beta, double *acceleration,
                    double *scratch);

#endif
