/* What SkyServer's region functions share. */
#ifndef PGHTM_COMPAT_SKYSERVER_REGIONS_H
#define PGHTM_COMPAT_SKYSERVER_REGIONS_H

#include "common/region_value.h"

/* An ...Advanced form's four bits, from that argument on. The plain form has all of them set. */
int pghtm_steps_arg(FunctionCallInfo fcinfo, int first);

/* One trailing bit. The plain form lacks it, and has it set. */
bool pghtm_bit_arg(FunctionCallInfo fcinfo, int argument);

/* Takes the steps, which may be none. `return` it from an entry point: the empty region is NULL. */
Datum pghtm_return_simplified(FunctionCallInfo fcinfo, HtmContext *ctx, const HtmRegion *region,
                              int steps);

#endif
