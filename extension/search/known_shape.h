/* The shape of a search whose arguments the planner already knows. */
#ifndef PGHTM_SEARCH_KNOWN_SHAPE_H
#define PGHTM_SEARCH_KNOWN_SHAPE_H

#include "search/leaf.h"

typedef struct KnownShape {
    HtmCap bound;
    double area_sr;
    Datum region; /* 0 unless it is one */
    bool is_moc;  /* then the bound is the whole sky */
    HtmMoc moc;
} KnownShape;

/* False if an argument is not a constant, or is one that matches nothing or raises an error. */
bool pghtm_know_shape(SearchKind kind, List *arguments, KnownShape *shape);

/* The regions of a SEARCH_ANY_REGION as constants, less any NULLs. False if they are not known. */
bool pghtm_know_regions(List *arguments, List **regions);

/* A cover in the current memory context. `max_ranges` is at most HTM_MAX_CAP_RANGES. */
HtmRange *pghtm_known_cover(const KnownShape *shape, int32 max_ranges, bool flags_inner,
                            int32 *range_count);

/* The area of a shape with a centre, wherever it lies. False if that is not known. */
bool pghtm_know_area(SearchKind kind, List *arguments, double *area_sr);

#endif
