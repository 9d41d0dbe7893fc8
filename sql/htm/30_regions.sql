-- Shapes, algebra and measures, in degrees.

CREATE FUNCTION htm_circle(ra_deg float8, dec_deg float8, radius_deg float8) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_circle'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
COMMENT ON FUNCTION htm_circle(float8, float8, float8) IS
    'The points within a radius of a centre. A radius of 0 is empty, and one of 180 or more is '
    'the whole sky.';

CREATE FUNCTION htm_polygon(coordinates_deg float8[]) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_polygon'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION htm_polygon(float8[]) IS
    'The polygon with great-circle edges through ra, dec, ra, dec, ... It may be concave and wind'
    ' either way: the smaller side is the inside. Edges must not cross.';

CREATE FUNCTION htm_radec_box(
    ra_min_deg float8, ra_max_deg float8, dec_min_deg float8, dec_max_deg float8
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_radec_box'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION htm_radec_box(float8, float8, float8, float8) IS
    'The region between two meridians and two parallels. RA runs east from the first to the '
    'second, so 350 to 10 spans 20 degrees and 0 to 360 all of them.';

CREATE FUNCTION htm_box(
    ra_deg float8, dec_deg float8, width_deg float8, height_deg float8, angle_deg float8 DEFAULT 0
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_box'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION htm_box(float8, float8, float8, float8, float8) IS
    'The box with four great-circle edges round a centre. Its height lies along the angle, from '
    'north through east.';

CREATE FUNCTION htm_ellipse(
    ra_deg float8, dec_deg float8, semi_major_deg float8, semi_minor_deg float8, angle_deg float8
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_ellipse'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_ellipse(float8, float8, float8, float8, float8) IS
    'The spherical ellipse, to within a millionth of its semi-minor axis. Its major axis lies '
    'along the angle, from north through east.';

CREATE FUNCTION htm_union(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_union'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_union(htm_region, htm_region) IS
    'The points in either region. The same as a | b.';

CREATE OPERATOR | (LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = htm_union);
COMMENT ON OPERATOR | (htm_region, htm_region) IS
    'The points in either region.';

CREATE FUNCTION htm_intersection(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_intersection'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_intersection(htm_region, htm_region) IS
    'The points in both regions. The same as a & b.';

CREATE OPERATOR & (LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = htm_intersection);
COMMENT ON OPERATOR & (htm_region, htm_region) IS
    'The points in both regions.';

CREATE FUNCTION htm_difference(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_difference'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_difference(htm_region, htm_region) IS
    'The points in the first region and not in the second. The same as a - b.';

CREATE OPERATOR - (LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = htm_difference);
COMMENT ON OPERATOR - (htm_region, htm_region) IS
    'The points in the first region and not in the second.';

CREATE FUNCTION htm_complement(region htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_complement'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_complement(htm_region) IS
    'The rest of the sky.';

CREATE FUNCTION htm_area(region htm_region) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_area'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_area(htm_region) IS
    'The area in square degrees.';

CREATE FUNCTION htm_is_empty(region htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_is_empty'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_is_empty(htm_region) IS
    'Whether the region has no area.';

CREATE FUNCTION htm_convex_count(region htm_region) RETURNS integer
AS 'MODULE_PATHNAME', 'pghtm_convex_count'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_convex_count(htm_region) IS
    'The number of convexes that make up the region.';

CREATE FUNCTION _htm_random_points_support(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_random_points_support'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_random_points_support(internal) IS
    'Tells the planner how many rows htm_random_points gives.';
