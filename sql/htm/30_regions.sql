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

CREATE FUNCTION htm_hull(coordinates_deg float8[]) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_hull'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION htm_hull(float8[]) IS
    'The convex hull of the points ra, dec, ra, dec, ..., which must lie within one hemisphere.';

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

CREATE FUNCTION htm_convex_hull(region htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_convex_hull'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION htm_convex_hull(htm_region) IS
    'The convex hull of a region within one hemisphere. Round edges become polygons that '
    'overshoot by at most a millionth of their radius.';

CREATE FUNCTION htm_buffer(region htm_region, angle_deg float8) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_buffer'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_buffer(htm_region, float8) IS
    'The points within an angle of the region, with round corners. A negative angle gives the '
    'points at least that deep inside it.';

CREATE FUNCTION htm_igloo(region htm_region, level integer DEFAULT -1) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_igloo'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_igloo(htm_region, integer) IS
    'The same set of points, with its interior rebuilt from a few large Igloo (3:0:3) pixels down'
    ' to a level. A negative level picks one that suits the region.';

CREATE FUNCTION htm_igloo_masked(
    region htm_region, min_fill float8, level integer DEFAULT -1, OUT simpler htm_region,
    OUT mask htm_region
) RETURNS record
AS 'MODULE_PATHNAME', 'pghtm_igloo_masked'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_igloo_masked(htm_region, float8, integer) IS
    'As htm_igloo, but a pixel that is covered to the fraction min_fill is taken whole. The mask '
    'holds what that adds, so the region is simpler - mask.';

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

CREATE FUNCTION htm_perimeter(region htm_region) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_perimeter'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_perimeter(htm_region) IS
    'The length of the outline in degrees, holes included.';

CREATE FUNCTION htm_centroid(region htm_region, OUT ra_deg float8, OUT dec_deg float8)
RETURNS record
AS 'MODULE_PATHNAME', 'pghtm_centroid'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_centroid(htm_region) IS
    'The direction of the centre of mass. NULL for the empty region, and for a balanced one such '
    'as the whole sky.';

CREATE FUNCTION htm_bounding_circle(
    region htm_region, OUT ra_deg float8, OUT dec_deg float8, OUT radius_deg float8
) RETURNS record
AS 'MODULE_PATHNAME', 'pghtm_bounding_circle'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_bounding_circle(htm_region) IS
    'A circle round the region: the smallest one if the region lies within a hemisphere. NULL for'
    ' the empty region.';

CREATE FUNCTION htm_outline(region htm_region)
RETURNS TABLE (
    loop_id integer, arc_id integer, is_hole boolean, start_ra_deg float8, start_dec_deg float8,
    end_ra_deg float8, end_dec_deg float8, center_ra_deg float8, center_dec_deg float8,
    radius_deg float8, length_deg float8
)
AS 'MODULE_PATHNAME', 'pghtm_outline'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 20;
COMMENT ON FUNCTION htm_outline(htm_region) IS
    'The boundary as closed loops of arcs, in order and numbered from 0. Each arc is a piece of '
    'the circle with that centre and radius, whose inside is the region''s side. A loop is a hole'
    ' when its smaller side is outside the region.';

CREATE FUNCTION _htm_random_points_support(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_random_points_support'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_random_points_support(internal) IS
    'Tells the planner how many rows htm_random_points gives.';

CREATE FUNCTION htm_random_points(region htm_region, count bigint, seed bigint DEFAULT 0)
RETURNS TABLE (ra_deg float8, dec_deg float8)
AS 'MODULE_PATHNAME', 'pghtm_random_points'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 1000
SUPPORT _htm_random_points_support;
COMMENT ON FUNCTION htm_random_points(htm_region, bigint, bigint) IS
    'Points spread uniformly inside the region. One seed always gives the same points, and its '
    'first n do not depend on the count.';
