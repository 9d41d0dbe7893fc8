#include "mesh/id.h"

uint64_t htm_vec_to_id(HtmVec unit, int level)
{
    return htm_descend(unit, level);
}

uint64_t htm_radec_to_id(double ra_deg, double dec_deg, int level)
{
    HtmVec unit;
    return htm_radec_to_vec(ra_deg, dec_deg, &unit) ? htm_descend(unit, level) : 0;
}
