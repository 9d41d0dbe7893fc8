/* Arguments and results that the functions of the mesh and of covers share. */
#ifndef PGHTM_FUNCTIONS_IDS_H
#define PGHTM_FUNCTIONS_IDS_H

#include "common/glue.h"

#include "mesh/trixel.h"

/* Each of these raises an error for a value outside its domain. */
int pghtm_level_arg(FunctionCallInfo fcinfo, int argument);
HtmTrixel pghtm_trixel_arg(FunctionCallInfo fcinfo, int argument);

/* The unit vector along the three arguments from `first`. */
HtmVec pghtm_direction_arg(FunctionCallInfo fcinfo, int first);

void pghtm_rows_add_vector(const PgHtmRows *rows, HtmVec v);

#endif
