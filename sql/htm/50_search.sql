-- Searching. The planner knows these functions by their C symbols. Calling the support function
-- also loads the library, in time for the first query of a connection to use the index.

CREATE FUNCTION _htm_search_support(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_search_support' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_search_support(internal) IS
'Internal: row estimates and index conditions for the search functions.';

CREATE FUNCTION htm_distance(ra1_deg float8, dec1_deg float8, ra2_deg float8, dec2_deg float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_distance' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_distance(float8, float8, float8, float8) IS
'The angle between two positions, in degrees; NULL if a row''s position is impossible. An index serves "htm_distance(...) < r", "<= r" and "ORDER BY htm_distance(...)".';

CREATE FUNCTION htm_in_circle(
    ra_deg float8, dec_deg float8, ra0_deg float8, dec0_deg float8, radius_deg float8)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_circle' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 15 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_circle(float8, float8, float8, float8, float8) IS
'Whether two positions lie within the radius of each other, the boundary included. It uses an index on either position, for a cone search or a crossmatch.';

CREATE FUNCTION htm_in_circle(
    htmid bigint, ra_deg float8, dec_deg float8, ra0_deg float8, dec0_deg float8, radius_deg float8)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_circle' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 15 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_circle(bigint, float8, float8, float8, float8, float8) IS
'The same test through an index on htmid, which must be the level-20 id of the first position.';

CREATE FUNCTION htm_in_region(ra_deg float8, dec_deg float8, region htm_region)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_region' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 30 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_region(float8, float8, htm_region) IS
'Whether the region holds the position, the boundary included. It uses an index on the position or on a column of regions.';

CREATE FUNCTION htm_in_region(htmid bigint, ra_deg float8, dec_deg float8, region htm_region)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_region' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 30 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_region(bigint, float8, float8, htm_region) IS
'The same test through an index on htmid, which must be the level-20 id of the position.';

CREATE FUNCTION htm_in_ellipse(
    ra_deg float8, dec_deg float8, ra0_deg float8, dec0_deg float8,
    semi_major_deg float8, semi_minor_deg float8, angle_deg float8)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_ellipse' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_ellipse(float8, float8, float8, float8, float8, float8, float8) IS
'Whether the position lies in the exact spherical ellipse about (ra0, dec0), the boundary included. The major axis lies along the angle, north through east, and its half is under 90 degrees.';

CREATE FUNCTION htm_in_ellipse(
    htmid bigint, ra_deg float8, dec_deg float8, ra0_deg float8, dec0_deg float8,
    semi_major_deg float8, semi_minor_deg float8, angle_deg float8)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_ellipse' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_search_support;
COMMENT ON FUNCTION htm_in_ellipse(bigint, float8, float8, float8, float8, float8, float8, float8) IS
'The same test through an index on htmid, which must be the level-20 id of the first position.';

CREATE FUNCTION htm_propagate_ra(
    ra_deg float8, dec_deg float8, pm_ra_mas_yr float8, pm_dec_mas_yr float8, years float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_propagate_ra' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 40;
COMMENT ON FUNCTION htm_propagate_ra(float8, float8, float8, float8, float8) IS
'The right ascension after some years of proper motion. pm_ra includes the factor cos(dec), as in Gaia and Hipparcos. A motion that is NULL or NaN counts as zero.';

CREATE FUNCTION htm_propagate_dec(
    ra_deg float8, dec_deg float8, pm_ra_mas_yr float8, pm_dec_mas_yr float8, years float8)
RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_propagate_dec' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 40;
COMMENT ON FUNCTION htm_propagate_dec(float8, float8, float8, float8, float8) IS
'The declination after some years of proper motion; see htm_propagate_ra.';

CREATE FUNCTION _htm_cover_bound(nth integer, ra_deg float8, dec_deg float8, radius_deg float8)
RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_cover_bound' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_cover_bound(integer, float8, float8, float8) IS
'Internal: one end of a range in a coarse cover of a circle, for pruning partitions as a query runs.';

CREATE FUNCTION _htm_cover_bound(nth integer, region htm_region)
RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_cover_bound' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_cover_bound(integer, htm_region) IS
'Internal: one end of a range in a coarse cover of a region, for pruning partitions as a query runs.';
