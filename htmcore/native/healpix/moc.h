/* MOCs: sets of HEALPix cells. A position is in one exactly when its cell of order 29 is. */
#ifndef HTM_HEALPIX_MOC_H
#define HTM_HEALPIX_MOC_H

#include "cover/cover.h"
#include "healpix/cell.h"

#define HTM_MAX_MOC_RANGES 16000000
#define HTM_MAX_OUTLINE_CELLS 4000000
#define HTM_MAX_REGION_CELLS 1000000

/* From pairs of a first cell and an end, which may overlap and come in any order. */
HtmStatus htm_moc_from_ranges(HtmContext *ctx, const int64_t *pairs, int32_t range_count,
                              HtmMoc *result);

bool htm_moc_holds_cell(const HtmMoc *moc, int64_t cell);
double htm_moc_area_sr(const HtmMoc *moc);

/* For each cell, the last of the ascending starts that is not after it, or -1. */
void htm_find_runs(const int64_t *starts, int32_t start_count, const int64_t *cells, size_t count,
                   int32_t *runs);

/* The order of its smallest cell. */
int htm_moc_order(const HtmMoc *moc);

/* As htm_cover_region. The ratio, the time and the heuristic are not read. */
HtmStatus htm_cover_moc(HtmContext *ctx, const HtmMoc *moc, const HtmCoverLimits *limits,
                        HtmRange **ranges, int32_t *range_count);

/* Reads the ASCII or the JSON form, and the deepest order that it names. */
HtmStatus htm_moc_parse(HtmContext *ctx, const char *text, size_t length, int32_t max_ranges,
                        int *order, HtmMoc *result);

/* The ASCII form. */
HtmStatus htm_moc_print(HtmContext *ctx, const HtmMoc *moc, char **text, size_t *length);

/* Which cells stand for a shape. "Near" is within a seventh of a cell's side. */
typedef enum HtmMocMode {
    HTM_MOC_OUTER, /* all that it touches, and perhaps some that it comes near */
    HTM_MOC_INNER, /* those within it, less perhaps some that its edge comes near */
    HTM_MOC_CENTER /* those whose centres it holds */
} HtmMocMode;

HtmStatus htm_moc_mode_from_name(HtmContext *ctx, const char *name, HtmMocMode *mode);

HtmStatus htm_moc_from_region(HtmContext *ctx, const HtmRegion *region, int order, HtmMocMode mode,
                              HtmMoc *result);

/* The points p for which the MOC holds `matrix` times p. "Near" is three times as far here. */
HtmStatus htm_moc_rotated(HtmContext *ctx, const HtmMoc *moc, const double *matrix, int order,
                          HtmMocMode mode, HtmMoc *result);

/* Polygons that fit without cracks, and stray from the cells' edges by at most the tolerance. */
HtmStatus htm_moc_to_region(HtmContext *ctx, const HtmMoc *moc, double tolerance_rad,
                            HtmRegion **result);

/*
 * The same for a map. Its bounds part the sky into `bound_count + 1` runs, each with a label that
 * differs from the last one's. A negative label is left out. Also gives each convex's label.
 */
HtmStatus htm_runs_to_polygons(HtmContext *ctx, const HtmMoc *runs, const int32_t *labels,
                               double tolerance_rad, HtmRegion **result, int32_t **convex_labels);

#endif
