/* Which vector instructions this processor has. Kernels are chosen by it at run time. */
#ifndef HTM_BASE_CPU_H
#define HTM_BASE_CPU_H

#include <stdbool.h>

#ifdef __x86_64__
static inline bool htm_cpu_has_avx2(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

static inline bool htm_cpu_has_avx512(void)
{
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
}
#endif

#endif
