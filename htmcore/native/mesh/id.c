#include "mesh/id.h"

#include "base/cpu.h"
#include "mesh/kernel.h"
#include "mesh/place.h"

#include <math.h>

static uint64_t descend_radec(double ra_deg, double dec_deg, int level)
{
    HtmVec unit;
    return htm_radec_to_vec(ra_deg, dec_deg, &unit) ? htm_descend(unit, level) : 0;
}

uint64_t htm_vec_to_id(HtmVec unit, int level)
{
    uint64_t id = level <= HTM_INDEX_LEVEL ? htm_place_vec(unit) : 0;
    return id != 0 ? id >> 2 * (HTM_INDEX_LEVEL - level) : htm_descend(unit, level);
}

uint64_t htm_radec_to_id(double ra_deg, double dec_deg, int level)
{
    if (fabs(ra_deg) > 360)
        ra_deg = fmod(ra_deg, 360);
    uint64_t ids[2];
    if (level <= HTM_INDEX_LEVEL)
        ids[0] = htm_place_radec(ra_deg, dec_deg) >> 2 * (HTM_INDEX_LEVEL - level);
    else
        htm_batch_portable((double[2]){ra_deg}, (double[2]){dec_deg}, 1, level, ids);
    return ids[0] != 0 ? ids[0] : descend_radec(ra_deg, dec_deg, level);
}

static HtmBatchKernel *batch_kernel(HtmKernel kernel)
{
#ifdef __x86_64__
    if (kernel == HTM_KERNEL_AVX512 && htm_cpu_has_avx512())
        return htm_batch_avx512;
    if (kernel == HTM_KERNEL_AVX2 && htm_cpu_has_avx2())
        return htm_batch_avx2;
#endif
    return kernel == HTM_KERNEL_PORTABLE ? htm_batch_portable : NULL;
}

bool htm_kernel_is_supported(HtmKernel kernel)
{
    return kernel == HTM_KERNEL_SCALAR || batch_kernel(kernel) != NULL;
}

HtmKernel htm_fastest_kernel(void)
{
    return htm_kernel_is_supported(HTM_KERNEL_AVX512) ? HTM_KERNEL_AVX512
           : htm_kernel_is_supported(HTM_KERNEL_AVX2) ? HTM_KERNEL_AVX2
                                                      : HTM_KERNEL_PORTABLE;
}

void htm_radec_to_ids(HtmKernel kernel, const double *ra_deg, const double *dec_deg, size_t count,
                      int level, uint64_t *ids)
{
    HtmBatchKernel *run = batch_kernel(kernel);
    size_t done = 0, in_vectors = run != NULL ? count - count % HTM_WIDEST_VECTOR : 0;
    while (done < in_vectors) {
        size_t end = in_vectors - done < HTM_BATCH_SIZE ? in_vectors : done + HTM_BATCH_SIZE;
        run(ra_deg + done, dec_deg + done, (int)(end - done), level, ids + done);
        for (; done < end; done++)
            if (ids[done] == 0)
                ids[done] = fabs(ra_deg[done]) > 360
                                ? htm_radec_to_id(ra_deg[done], dec_deg[done], level)
                                : descend_radec(ra_deg[done], dec_deg[done], level);
    }
    for (; done < count; done++)
        ids[done] = htm_radec_to_id(ra_deg[done], dec_deg[done], level);
}
