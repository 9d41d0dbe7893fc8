#ifndef PGHTM_COMMON_DEGREES_H
#define PGHTM_COMMON_DEGREES_H

#include "common/glue.h"

#include "nodes/primnodes.h"

/* A numeric as the nearest float8, which is infinity or zero where the server's cast would fail. */
double pghtm_numeric_degrees(Datum numeric);

/* The call with that in place of each cast from numeric, or NULL if it has none. */
FuncExpr *pghtm_with_rounding_casts(FuncExpr *call);

#endif
