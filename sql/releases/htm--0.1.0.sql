\echo Use "CREATE EXTENSION htm" to load this file. \quit

-- The type htm_region.

CREATE TYPE htm_region;

CREATE FUNCTION _htm_region_in(cstring) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_in'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_in(cstring) IS
    'Text input of htm_region.';

CREATE FUNCTION _htm_region_out(htm_region) RETURNS cstring
AS 'MODULE_PATHNAME', 'pghtm_region_out'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_out(htm_region) IS
    'Text output of htm_region, which loses nothing.';

CREATE FUNCTION _htm_region_recv(internal) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_recv'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_recv(internal) IS
    'Binary input of htm_region.';

CREATE FUNCTION _htm_region_send(htm_region) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_region_send'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_send(htm_region) IS
    'Binary output of htm_region.';

CREATE FUNCTION _htm_region_analyze(internal) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_analyze'
LANGUAGE c VOLATILE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_analyze(internal) IS
    'Gathers the statistics of an htm_region column.';

-- Not compressed: the numbers hardly shrink, and a big value's head is then cheap to fetch.
CREATE TYPE htm_region (
    INPUT = _htm_region_in,
    OUTPUT = _htm_region_out,
    RECEIVE = _htm_region_recv,
    SEND = _htm_region_send,
    ANALYZE = _htm_region_analyze,
    INTERNALLENGTH = VARIABLE,
    ALIGNMENT = int4,
    STORAGE = external
);
COMMENT ON TYPE htm_region IS
    'A region of the sphere, bounded by arcs of great and small circles. Its input is a region '
    'string such as ''CIRCLE J2000 180 0 60'', which it simplifies, or its own lossless output.';

CREATE FUNCTION _htm_region_from_bytea(bytea) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_from_bytea'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_from_bytea(bytea) IS
    'Validates and reads the binary form of a region.';

CREATE CAST (text AS htm_region) WITH INOUT AS ASSIGNMENT;
COMMENT ON CAST (text AS htm_region) IS
    'Reads a region string, or the lossless text.';

CREATE CAST (varchar AS htm_region) WITH INOUT AS ASSIGNMENT;
COMMENT ON CAST (varchar AS htm_region) IS
    'Reads a region string, or the lossless text.';

CREATE CAST (bytea AS htm_region) WITH FUNCTION _htm_region_from_bytea(bytea);
COMMENT ON CAST (bytea AS htm_region) IS
    'Reads the binary form of a region.';

CREATE CAST (htm_region AS bytea) WITH FUNCTION _htm_region_send(htm_region);
COMMENT ON CAST (htm_region AS bytea) IS
    'The binary form of a region.';

-- Ids and trixels.

CREATE FUNCTION htm_id(ra_deg float8, dec_deg float8) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_id'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_id(float8, float8) IS
    'The level-20 id of a position, or NULL if the position is impossible.';

CREATE FUNCTION htm_id(ra_deg float8, dec_deg float8, level integer) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_id'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_id(float8, float8, integer) IS
    'The id of a position at a level from 0 to 30, or NULL if the position is impossible. Ids of '
    'level 30 fill all 64 bits, so they are negative, and still in order.';

CREATE FUNCTION htm_trixel_level(htmid bigint) RETURNS integer
    AS 'MODULE_PATHNAME', 'pghtm_trixel_level'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_level(bigint) IS
    'The level of an id. The eight faces are level 0.';

CREATE FUNCTION htm_trixel_name(htmid bigint) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_trixel_name'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_name(bigint) IS
    'The name of an id: 696 is S2320.';

CREATE FUNCTION htm_trixel_id(name text) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_trixel_id'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_id(text) IS
    'The id of a name such as S2320, in either letter case.';

CREATE FUNCTION htm_trixel_corners(htmid bigint)
RETURNS TABLE (corner integer, ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_trixel_corners'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 3;
COMMENT ON FUNCTION htm_trixel_corners(bigint) IS
    'Corners 0, 1 and 2 of a trixel.';

CREATE FUNCTION htm_trixel_center(htmid bigint, OUT ra_deg float8, OUT dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_trixel_center'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_center(bigint) IS
    'The normalised sum of a trixel''s corners.';

CREATE FUNCTION htm_trixel_area(htmid bigint) RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_trixel_area'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_area(bigint) IS
    'The area of a trixel in square degrees.';

CREATE FUNCTION htm_trixel_parent(htmid bigint) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_trixel_parent'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_parent(bigint) IS
    'The parent of a trixel, or NULL for a face.';

CREATE FUNCTION htm_trixel_parent(htmid bigint, level integer) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_trixel_parent'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_parent(bigint, integer) IS
    'The ancestor of a trixel at a level no deeper than its own.';

CREATE FUNCTION htm_trixel_children(htmid bigint) RETURNS SETOF bigint
    AS 'MODULE_PATHNAME', 'pghtm_trixel_children'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 4;
COMMENT ON FUNCTION htm_trixel_children(bigint) IS
    'The four children of a trixel.';

CREATE FUNCTION htm_trixel_neighbors(htmid bigint, with_corners boolean DEFAULT false)
RETURNS SETOF bigint
    AS 'MODULE_PATHNAME', 'pghtm_trixel_neighbors'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 3;
COMMENT ON FUNCTION htm_trixel_neighbors(bigint, boolean) IS
    'The trixels of the same level across the edges opposite corners 0, 1 and 2; with_corners '
    'adds those that share only a corner.';

CREATE FUNCTION htm_trixel_range(
    htmid bigint, level integer DEFAULT 20, OUT lo bigint, OUT hi bigint)
    AS 'MODULE_PATHNAME', 'pghtm_trixel_range'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_trixel_range(bigint, integer) IS
    'The first and last id of a level within a trixel. For a coarser level, both are its '
    'ancestor.';

-- SkyServer's functions for ids, coordinates and distances.

CREATE FUNCTION fHtmVersion() RETURNS text
    AS $$
        SELECT pg_catalog.concat('htm ', extversion) FROM pg_catalog.pg_extension
        WHERE extname OPERATOR(pg_catalog.=) 'htm'
    $$ LANGUAGE sql STABLE PARALLEL SAFE;
COMMENT ON FUNCTION fHtmVersion() IS 'The name and version of the extension.';

CREATE FUNCTION fHtmEq(ra_deg float8, dec_deg float8) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_id'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fHtmEq(float8, float8) IS
    'The level-20 id of a position, or NULL if the position is impossible. The same as htm_id.';

CREATE FUNCTION fHtmLatLon(lat_deg float8, lon_deg float8) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_id_latlon'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fHtmLatLon(float8, float8) IS
    'The level-20 id of a latitude and longitude, or NULL if the position is impossible.';

CREATE FUNCTION fHtmXyz(x float8, y float8, z float8) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_id_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fHtmXyz(float8, float8, float8) IS
    'The level-20 id of a vector''s direction, or NULL if it is zero or not finite.';

CREATE FUNCTION fHtmGetString(htmid bigint) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_get_string'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fHtmGetString(bigint) IS
    'The name of an id, or the text "Invalid HTM Identifier."';

CREATE FUNCTION fHtmToString(htmid bigint) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_get_string'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fHtmToString(bigint) IS
    'The older name of fHtmGetString.';

CREATE FUNCTION fHtmGetCenterPoint(htmid bigint) RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_get_center_point'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmGetCenterPoint(bigint) IS
    'The centre of a trixel as a unit vector. A bad id has no row.';

CREATE FUNCTION fHtmToCenterPoint(htmid bigint) RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_get_center_point'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmToCenterPoint(bigint) IS
    'The older name of fHtmGetCenterPoint.';

CREATE FUNCTION fHtmGetCornerPoints(htmid bigint) RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_get_corner_points'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 3;
COMMENT ON FUNCTION fHtmGetCornerPoints(bigint) IS
    'Corners 0, 1 and 2 of a trixel as unit vectors. A bad id has no rows.';

CREATE FUNCTION fHtmToCornerPoints(htmid bigint) RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_get_corner_points'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 3;
COMMENT ON FUNCTION fHtmToCornerPoints(bigint) IS
    'The older name of fHtmGetCornerPoints.';

CREATE FUNCTION fHtmIDToSquareArcmin(htmid bigint) RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_trixel_area_arcmin2'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fHtmIDToSquareArcmin(bigint) IS
    'The area of a trixel in square arcminutes.';

CREATE FUNCTION fHtmEqToXyz(ra_deg float8, dec_deg float8)
RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_eq_to_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmEqToXyz(float8, float8) IS
    'The unit vector of a position. An impossible position has no row.';

CREATE FUNCTION fHtmLatLonToXyz(lat_deg float8, lon_deg float8)
RETURNS TABLE (x float8, y float8, z float8)
    AS 'MODULE_PATHNAME', 'pghtm_latlon_to_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmLatLonToXyz(float8, float8) IS
    'The unit vector of a latitude and longitude. An impossible position has no row.';

CREATE FUNCTION fHtmXyzToEq(x float8, y float8, z float8) RETURNS TABLE (ra float8, "dec" float8)
    AS 'MODULE_PATHNAME', 'pghtm_xyz_to_eq'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmXyzToEq(float8, float8, float8) IS
    'The direction of a vector in degrees. RA runs from 0 to 360, and is 0 at a pole.';

CREATE FUNCTION fHtmXyzToLatLon(x float8, y float8, z float8) RETURNS TABLE (lat float8, lon float8)
    AS 'MODULE_PATHNAME', 'pghtm_xyz_to_latlon'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE ROWS 1;
COMMENT ON FUNCTION fHtmXyzToLatLon(float8, float8, float8) IS
    'The direction of a vector in degrees. Longitude runs from -180 to 180.';

CREATE FUNCTION fDistanceEq(ra1_deg float8, dec1_deg float8, ra2_deg float8, dec2_deg float8)
RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_distance_eq'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fDistanceEq(float8, float8, float8, float8) IS
    'The angle between two positions in arcminutes, or NULL if either is impossible.';

CREATE FUNCTION fDistanceArcMinEq(ra1_deg float8, dec1_deg float8, ra2_deg float8, dec2_deg float8)
RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_distance_eq'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fDistanceArcMinEq(float8, float8, float8, float8) IS
    'The same as fDistanceEq.';

CREATE FUNCTION fDistanceLatLon(lat1_deg float8, lon1_deg float8, lat2_deg float8, lon2_deg float8)
RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_distance_latlon'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION fDistanceLatLon(float8, float8, float8, float8) IS
    'The angle between two places in arcminutes, or NULL if either is impossible.';

CREATE FUNCTION fDistanceXyz(x1 float8, y1 float8, z1 float8, x2 float8, y2 float8, z2 float8)
RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_distance_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION fDistanceXyz(float8, float8, float8, float8, float8, float8) IS
    'The angle between two unit vectors in arcminutes. They are not normalised.';

CREATE FUNCTION fDistanceArcMinXYZ(x1 float8, y1 float8, z1 float8, x2 float8, y2 float8, z2 float8)
RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_distance_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION fDistanceArcMinXYZ(float8, float8, float8, float8, float8, float8) IS
    'The same as fDistanceXyz.';

-- Keeping a stored id column true

CREATE FUNCTION htm_set_id() RETURNS trigger
    AS 'MODULE_PATHNAME', 'pghtm_set_id' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION htm_set_id() IS
    'Trigger that keeps an id column true. Fire it BEFORE INSERT OR UPDATE, FOR EACH ROW, WHEN (NEW.htmid IS DISTINCT FROM htm_id(NEW.ra, NEW.dec)): it sets the column on the left of that clause to the expression on the right. Where the id is the partition key, an inserted row is sent on to its partition.';

CREATE FUNCTION _htm_rewrite(catalog regclass, ra_column name, dec_column name, id_column name)
    RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_rewrite' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION _htm_rewrite(regclass, name, name, name) IS
    'Fills a table''s id column and stores its rows in id order, under an exclusive lock; returns their count. For the table''s owner, through htmcore backfill --mode rewrite.';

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

-- Aggregates over regions. They skip NULLs, and give NULL for no regions.

CREATE FUNCTION _htm_union_step(internal, htm_region) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_union_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_union_step(internal, htm_region) IS
    'Adds a row to htm_union.';

CREATE FUNCTION _htm_intersection_step(internal, htm_region) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_intersection_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_intersection_step(internal, htm_region) IS
    'Adds a row to htm_intersection.';

CREATE FUNCTION _htm_at_depth_step(internal, htm_region, integer) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_at_depth_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_at_depth_step(internal, htm_region, integer) IS
    'Adds a row to htm_at_depth.';

CREATE FUNCTION _htm_pile_combine(internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_pile_combine'
LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_combine(internal, internal) IS
    'Joins the regions that two workers gathered.';

CREATE FUNCTION _htm_pile_serialize(internal) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_pile_serialize'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_serialize(internal) IS
    'Sends the regions that a worker gathered.';

CREATE FUNCTION _htm_pile_deserialize(bytea, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_pile_deserialize'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_deserialize(bytea, internal) IS
    'Receives the regions that a worker gathered.';

CREATE FUNCTION _htm_pile_finish(internal) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_pile_finish'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_pile_finish(internal) IS
    'Reduces the gathered regions to one.';

CREATE AGGREGATE htm_union(region htm_region) (
    SFUNC = _htm_union_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_union(htm_region) IS
    'The points in any of the regions. Its time is near-linear in the rows, and its memory '
    'follows the size of the result.';

CREATE AGGREGATE htm_intersection(region htm_region) (
    SFUNC = _htm_intersection_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_intersection(htm_region) IS
    'The points in all of the regions.';

CREATE AGGREGATE htm_at_depth(region htm_region, min_depth integer) (
    SFUNC = _htm_at_depth_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_at_depth(htm_region, integer) IS
    'The points that at least min_depth of the regions hold: the exposure depth of a set of '
    'footprints.';

-- SkyServer's Spherical library. NULL is the empty region, and a bit is an integer.
-- A plain form and its ...Advanced form share one C function, which counts its arguments.

CREATE FUNCTION fGetVersions()
RETURNS TABLE (AssemblyName text, Version text, Debuggable integer, JitOptimized integer)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    SELECT extname::text, extversion, 0, 1 FROM pg_catalog.pg_extension WHERE extname = 'htm';
END;
COMMENT ON FUNCTION fGetVersions() IS
    'The library''s name and version, as one row.';

CREATE FUNCTION fGetVersion() RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT AssemblyName || ' ' || Version FROM fGetVersions());
COMMENT ON FUNCTION fGetVersion() IS
    'The library''s name and version.';

CREATE FUNCTION fSimplifyString(region_string text) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifystring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyString(text) IS
    'The region that a region string describes, as disjoint convexes. Bad text is an error.';

CREATE FUNCTION fSimplifyStringAdvanced(
    region_string text, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifystring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyStringAdvanced(text, integer, integer, integer, integer) IS
    'fSimplifyString with only the steps whose bit is 1. Without convex_disjoint the result is '
    'not simplified.';

CREATE FUNCTION fSimplifyBinary(region htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifybinary'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyBinary(htm_region) IS
    'The region as disjoint convexes with no needless halfspaces.';

CREATE FUNCTION fSimplifyBinaryAdvanced(
    region htm_region, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifybinary'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyBinaryAdvanced(htm_region, integer, integer, integer, integer) IS
    'fSimplifyBinary with only the steps whose bit is 1. Without convex_disjoint the result is '
    'not simplified.';

CREATE FUNCTION fSimplifyQuery(query text) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifyquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fSimplifyQuery(text) IS
    'The simplified region whose halfspaces a query gives as (convex id, x, y, z, c). The query '
    'runs with the caller''s rights, and can only read.';

CREATE FUNCTION fSimplifyQueryAdvanced(
    query text, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifyquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fSimplifyQueryAdvanced(text, integer, integer, integer, integer) IS
    'fSimplifyQuery with only the steps whose bit is 1. Without convex_disjoint the result is not'
    ' simplified.';

CREATE FUNCTION fSimplify(regionid bigint) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplify'
LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 1000;
COMMENT ON FUNCTION fSimplify(bigint) IS
    'The simplified region with this id in the table HalfSpace (regionid, convexid, x, y, z, c), '
    'which is on the search path or in the schema dbo. Neighbouring convexes are not unified.';

CREATE FUNCTION fSimplifyAdvanced(
    regionid bigint, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplify'
LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 1000;
COMMENT ON FUNCTION fSimplifyAdvanced(bigint, integer, integer, integer, integer) IS
    'fSimplify with only the steps whose bit is 1. Without convex_disjoint the result is not '
    'simplified.';

CREATE FUNCTION fConvexAddHalfspace(
    region htm_region, convex integer, x float8, y float8, z float8, c float8
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fconvexaddhalfspace'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20;
COMMENT ON FUNCTION fConvexAddHalfspace(htm_region, integer, float8, float8, float8, float8) IS
    'The region with the halfspace (x, y, z) . p >= c added to one convex, counted from 0. NULL '
    'starts a region, and the number after the last convex starts a convex. The result is not '
    'simplified.';

CREATE FUNCTION fUnion(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funion'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fUnion(htm_region, htm_region) IS
    'The points in either region.';

CREATE FUNCTION fUnionAdvanced(a htm_region, b htm_region, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funion'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fUnionAdvanced(htm_region, htm_region, integer) IS
    'fUnion, which joins neighbouring convexes only if the bit is 1.';

CREATE FUNCTION fIntersect(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersect'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fIntersect(htm_region, htm_region) IS
    'The points in both regions.';

CREATE FUNCTION fIntersectAdvanced(a htm_region, b htm_region, convex_unify integer)
RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersect'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fIntersectAdvanced(htm_region, htm_region, integer) IS
    'fIntersect, which joins neighbouring convexes only if the bit is 1.';

CREATE FUNCTION fDiff(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fdiff'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fDiff(htm_region, htm_region) IS
    'The points in the first region and not in the second.';

CREATE FUNCTION fDiffAdvanced(
    a htm_region, b htm_region, simple_simplify integer, convex_eliminate integer,
    convex_disjoint integer, convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fdiff'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fDiffAdvanced(htm_region, htm_region, integer, integer, integer, integer) IS
    'fDiff, which joins neighbouring convexes only if convex_unify is 1. The result is always '
    'simplified.';

CREATE FUNCTION fUnionQuery(query text, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funionquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fUnionQuery(text, integer) IS
    'The union of the regions that a query gives. The query runs with the caller''s rights, and '
    'can only read.';

CREATE FUNCTION fIntersectQuery(query text, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersectquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fIntersectQuery(text, integer) IS
    'The intersection of the regions that a query gives; a NULL row makes it empty. The query '
    'runs with the caller''s rights, and can only read.';

CREATE FUNCTION fGrow(region htm_region, degrees float8) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrow'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrow(htm_region, float8) IS
    'The region with the radius of every halfspace changed by an angle in degrees. Corners stay '
    'sharp; htm_buffer is the true offset.';

CREATE FUNCTION fGrowAdvanced(
    region htm_region, degrees float8, simple_simplify integer, convex_eliminate integer,
    convex_disjoint integer, convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrow'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrowAdvanced(htm_region, float8, integer, integer, integer, integer) IS
    'fGrow with only the steps whose bit is 1. Without convex_disjoint the result is not '
    'simplified.';

CREATE FUNCTION fGrowArc(
    degrees float8, sx float8, sy float8, sz float8, sNorm integer, mx float8, my float8, mz float8,
    mNorm integer, ex float8, ey float8, ez float8, eNorm integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrowarc'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrowArc(
    float8, float8, float8, float8, integer, float8, float8, float8, integer, float8, float8,
    float8, integer
) IS
    'The points within an angle in degrees of the arc from a start, through a middle point, to an'
    ' end. Vectors are normalised whatever the bits say.';

CREATE FUNCTION fGetArea(region htm_region) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_fgetarea'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fGetArea(htm_region) IS
    'The area in square degrees. NULL for a region that is empty or not simplified.';

CREATE FUNCTION fGetRegionString(region htm_region) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fgetregionstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fGetRegionString(htm_region) IS
    'The region as REGION CONVEX x y z c ..., a halfspace to a line. It reads back to within '
    'rounding, and the cast to text bit for bit.';

CREATE FUNCTION fGetRegionStringBin(region htm_region) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_fgetregionstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fGetRegionStringBin(htm_region) IS
    'fGetRegionString as ASCII bytes.';

CREATE FUNCTION fRegionContainsXYZ(region htm_region, x float8, y float8, z float8) RETURNS integer
AS 'MODULE_PATHNAME', 'pghtm_fregioncontainsxyz'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5;
COMMENT ON FUNCTION fRegionContainsXYZ(htm_region, float8, float8, float8) IS
    '1 if the region holds the direction or has it on its boundary, and otherwise 0, also for '
    'NULL.';

CREATE FUNCTION fGetHalfspaces(region htm_region)
RETURNS TABLE (ConvexID integer, HalfspaceID integer, X float8, Y float8, Z float8, C float8)
AS 'MODULE_PATHNAME', 'pghtm_fgethalfspaces'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20 ROWS 10;
COMMENT ON FUNCTION fGetHalfspaces(htm_region) IS
    'The halfspaces of each convex, numbered from 0.';

CREATE FUNCTION fGetConvexes(region htm_region)
RETURNS TABLE (ConvexID integer, RegionBinary htm_region)
AS 'MODULE_PATHNAME', 'pghtm_fgetconvexes'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 3;
COMMENT ON FUNCTION fGetConvexes(htm_region) IS
    'Each convex as a region of its own, numbered from 0.';

CREATE FUNCTION fGetPatches(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, RA float8, "dec" float8, Radius float8, X float8, Y float8,
    Z float8, C float8, HtmID bigint, Area float8, ConvexString bytea
)
AS 'MODULE_PATHNAME', 'pghtm_fgetpatches'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 3;
COMMENT ON FUNCTION fGetPatches(htm_region) IS
    'A row for each loop that bounds a convex, with its bounding circle (Radius in arcminutes, '
    'HtmID of the centre) and its area in square degrees. A hole has a negative area, and the '
    'outside of its bounding circle.';

CREATE FUNCTION fGetArcs(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, ArcID integer, X float8, Y float8, Z float8, C float8,
    X1 float8, Y1 float8, Z1 float8, RA1 float8, Dec1 float8, X2 float8, Y2 float8, Z2 float8,
    RA2 float8, Dec2 float8, Draw integer, Length float8
)
AS 'MODULE_PATHNAME', 'pghtm_fgetarcs'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 10;
COMMENT ON FUNCTION fGetArcs(htm_region) IS
    'The arcs of each patch, in order, with their halfspace, their ends and their length in '
    'radians. A full circle is one arc with equal ends.';

CREATE FUNCTION fGetOutlineArcs(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, ArcID integer, X float8, Y float8, Z float8, C float8,
    X1 float8, Y1 float8, Z1 float8, RA1 float8, Dec1 float8, X2 float8, Y2 float8, Z2 float8,
    RA2 float8, Dec2 float8, Draw integer, Length float8
)
AS 'MODULE_PATHNAME', 'pghtm_fgetoutlinearcs'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 10;
COMMENT ON FUNCTION fGetOutlineArcs(htm_region) IS
    'As fGetArcs, without the edges that convexes share. ConvexID is -1, and PatchID numbers the '
    'loops.';

CREATE FUNCTION fHtmRegionToTable(region_string text)
RETURNS TABLE (convexID bigint, halfspaceID bigint, x float8, y float8, z float8, D float8)
AS 'MODULE_PATHNAME', 'pghtm_fhtmregiontotable'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 ROWS 10;
COMMENT ON FUNCTION fHtmRegionToTable(text) IS
    'The halfspaces of a region string in the order of the text, numbered from 0 and not '
    'simplified.';

CREATE FUNCTION fHtmRegionToNormalFormString(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmregiontonormalformstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fHtmRegionToNormalFormString(text) IS
    'The simplified region as one line of REGION CONVEX CARTESIAN x y z c ..., with 15 decimals.';

CREATE FUNCTION fHtmCoverRegionError(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmcoverregionerror'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fHtmCoverRegionError(text) IS
    'OK if the text is a valid region string, and otherwise what is wrong with it, and where.';

CREATE FUNCTION fHtmRegionError(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmcoverregionerror'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fHtmRegionError(text) IS
    'An older name of fHtmCoverRegionError.';

-- Covers: the ranges of level-20 ids that stand for a region. Both ends are inclusive.

CREATE FUNCTION htm_cover(region htm_region, max_ranges integer DEFAULT 64)
RETURNS TABLE (lo bigint, hi bigint, is_inner boolean)
    AS 'MODULE_PATHNAME', 'pghtm_cover'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 64;
COMMENT ON FUNCTION htm_cover(htm_region, integer) IS
    'Sorted, disjoint ranges of level-20 ids that hold every point of the region. An inner range '
    'holds no point outside it.';

CREATE FUNCTION htm_cover_until(
    region htm_region, max_ranges integer DEFAULT NULL, max_level integer DEFAULT NULL,
    inner_ratio float8 DEFAULT NULL, seconds float8 DEFAULT NULL,
    heuristic boolean DEFAULT false) RETURNS TABLE (lo bigint, hi bigint, is_inner boolean)
    AS 'MODULE_PATHNAME', 'pghtm_cover_until'
    LANGUAGE C VOLATILE CALLED ON NULL INPUT PARALLEL SAFE COST 10000 ROWS 300;
COMMENT ON FUNCTION htm_cover_until(htm_region, integer, integer, float8, float8, boolean) IS
    'As htm_cover, refined until it meets any limit that is not NULL: the number of ranges, the '
    'level, the ratio of inner to outer area, or the time. The heuristic leaves a trixel whole '
    'when splitting it gains little.';

CREATE FUNCTION htm_cover_trixels(region htm_region, max_level integer)
RETURNS TABLE (htmid bigint, is_inner boolean)
    AS 'MODULE_PATHNAME', 'pghtm_cover_trixels'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10000 ROWS 300;
COMMENT ON FUNCTION htm_cover_trixels(htm_region, integer) IS
    'The cover as trixels, in the order of their ranges. Partial ones are of max_level, and inner '
    'ones may be larger.';

CREATE FUNCTION htm_level_for_density(rows_per_deg2 float8, rows_per_probe float8 DEFAULT 5)
RETURNS integer
    AS 'MODULE_PATHNAME', 'pghtm_level_for_density'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_level_for_density(float8, float8) IS
    'The deepest level worth reaching in a cover, for a catalogue of this density, when one index '
    'probe costs as much as testing rows_per_probe rows.';

CREATE FUNCTION htm_trixel_region(htmid bigint) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_trixel_region'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_trixel_region(bigint) IS
    'A trixel as a region.';

-- SkyServer's covers.

CREATE FUNCTION fHtmCoverCircleEq(ra_deg float8, dec_deg float8, radius_arcmin float8)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_circle_eq'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 300 ROWS 16;
COMMENT ON FUNCTION fHtmCoverCircleEq(float8, float8, float8) IS
    'At most 20 ranges of ids that hold a circle. A radius of 0 has none.';

CREATE FUNCTION fHtmCoverCircleLatLon(lat_deg float8, lon_deg float8, radius_arcmin float8)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_circle_latlon'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 300 ROWS 16;
COMMENT ON FUNCTION fHtmCoverCircleLatLon(float8, float8, float8) IS
    'As fHtmCoverCircleEq, about a latitude and longitude.';

CREATE FUNCTION fHtmCoverCircleXyz(x float8, y float8, z float8, radius_arcmin float8)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_circle_xyz'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 300 ROWS 16;
COMMENT ON FUNCTION fHtmCoverCircleXyz(float8, float8, float8, float8) IS
    'As fHtmCoverCircleEq, about a vector.';

CREATE FUNCTION fHtmCoverRegion(region_string text)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_region'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 16;
COMMENT ON FUNCTION fHtmCoverRegion(text) IS
    'Ranges of ids that hold a region: at most 20, and 4 more for each further convex, up to '
    '4,096.';

CREATE FUNCTION fHtmCoverRegionAdvanced(region_string text)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint, innerFlag integer)
    AS 'MODULE_PATHNAME', 'pghtm_cover_region_advanced'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 32;
COMMENT ON FUNCTION fHtmCoverRegionAdvanced(text) IS
    'The whole outer cover with flag 0, then the inner cover with flag 1. They overlap, so a join '
    'must pick one flag.';

CREATE FUNCTION fHtmCoverBinaryAdvanced(region htm_region)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint, innerFlag integer)
    AS 'MODULE_PATHNAME', 'pghtm_cover_binary_advanced'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 32;
COMMENT ON FUNCTION fHtmCoverBinaryAdvanced(htm_region) IS
    'As fHtmCoverRegionAdvanced, for a region value.';

CREATE FUNCTION fHtmCoverTypedRegion(region_string text)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint, "full" integer)
    AS 'MODULE_PATHNAME', 'pghtm_cover_typed_region'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 32;
COMMENT ON FUNCTION fHtmCoverTypedRegion(text) IS
    'The outer cover as disjoint ranges, with 1 on those that lie within the region.';

CREATE FUNCTION fHtmCoverRegionSelect(region_string text, kind text)
RETURNS TABLE (HtmIDStart bigint, HtmIDEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_region_select'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 16;
COMMENT ON FUNCTION fHtmCoverRegionSelect(text, text) IS
    'The inner cover for the kind "full", the trixels on the boundary for "partial", and '
    'otherwise the outer cover.';

CREATE FUNCTION fHtmCoverList(region_string text) RETURNS TABLE (HtmID bigint)
    AS 'MODULE_PATHNAME', 'pghtm_cover_list'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 50;
COMMENT ON FUNCTION fHtmCoverList(text) IS
    'The outer cover as trixels of mixed levels.';

CREATE FUNCTION fGetHtmRanges(region htm_region)
RETURNS TABLE (FullOnly integer, HtmIdStart bigint, HtmIdEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_get_htm_ranges'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10000 ROWS 300;
COMMENT ON FUNCTION fGetHtmRanges(htm_region) IS
    'The whole outer cover with flag 0, then the inner cover with flag 1, refined until the inner '
    'has 0.9 of the outer''s area or some 100,000 trixels lie on the boundary.';

CREATE FUNCTION fGetHtmRangesAdvanced(region htm_region, inner_ratio float8, seconds float8)
RETURNS TABLE (FullOnly integer, HtmIdStart bigint, HtmIdEnd bigint)
    AS 'MODULE_PATHNAME', 'pghtm_get_htm_ranges'
    LANGUAGE C VOLATILE STRICT PARALLEL SAFE COST 10000 ROWS 300;
COMMENT ON FUNCTION fGetHtmRangesAdvanced(htm_region, float8, float8) IS
    'As fGetHtmRanges, refined until the ratio of areas is reached or the time is up.';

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

-- The relations between regions, and the GiST index that answers them.

CREATE FUNCTION _htm_region_selectivity(internal, oid, internal, integer) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_region_selectivity'
LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_selectivity(internal, oid, internal, integer) IS
    'Estimates how many footprints stand in a relation to a region or a point.';

CREATE FUNCTION _htm_region_join_selectivity(internal, oid, internal, smallint, internal)
RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_region_join_selectivity'
LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_join_selectivity(internal, oid, internal, smallint, internal) IS
    'Estimates how many pairs of rows a relation between regions joins.';

CREATE FUNCTION _htm_overlaps(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_overlaps'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_overlaps(htm_region, htm_region) IS
    'Implements htm_region && htm_region.';

CREATE OPERATOR && (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_overlaps, COMMUTATOR = &&,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR && (htm_region, htm_region) IS
    'Whether the regions share any area. Touching is not overlapping.';

CREATE FUNCTION _htm_holds(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_holds'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_holds(htm_region, htm_region) IS
    'Implements htm_region @> htm_region.';

CREATE OPERATOR @> (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_holds, COMMUTATOR = <@,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR @> (htm_region, htm_region) IS
    'Whether the first region holds all of the second.';

CREATE FUNCTION _htm_within(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_within'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_within(htm_region, htm_region) IS
    'Implements htm_region <@ htm_region.';

CREATE OPERATOR <@ (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_within, COMMUTATOR = @>,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR <@ (htm_region, htm_region) IS
    'Whether the first region lies within the second.';

CREATE FUNCTION _htm_holds_point(region htm_region, radec point) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_holds_point'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION _htm_holds_point(htm_region, point) IS
    'Implements htm_region @> point.';

CREATE OPERATOR @> (
    LEFTARG = htm_region, RIGHTARG = point, FUNCTION = _htm_holds_point, COMMUTATOR = <@,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR @> (htm_region, point) IS
    'Whether the region holds point(ra, dec), in degrees. The same as htm_in_region.';

CREATE FUNCTION _htm_point_within(radec point, region htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_point_within'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION _htm_point_within(point, htm_region) IS
    'Implements point <@ htm_region.';

CREATE OPERATOR <@ (
    LEFTARG = point, RIGHTARG = htm_region, FUNCTION = _htm_point_within, COMMUTATOR = @>,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR <@ (point, htm_region) IS
    'Whether point(ra, dec), in degrees, lies in the region. The same as htm_in_region.';

CREATE TYPE _htm_box;

CREATE FUNCTION _htm_box_in(cstring) RETURNS _htm_box
AS 'MODULE_PATHNAME', 'pghtm_box_key_in'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_box_in(cstring) IS
    'Refuses input: only the index makes its keys.';

CREATE FUNCTION _htm_box_out(_htm_box) RETURNS cstring
AS 'MODULE_PATHNAME', 'pghtm_box_key_out'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_box_out(_htm_box) IS
    'Prints an index key, for inspecting pages.';

CREATE TYPE _htm_box (INPUT = _htm_box_in, OUTPUT = _htm_box_out, INTERNALLENGTH = 24);
COMMENT ON TYPE _htm_box IS
    'The key of the footprint index: a box in x, y and z.';

CREATE FUNCTION _htm_gist_consistent(internal, htm_region, smallint, oid, internal) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_gist_consistent'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_consistent(internal, htm_region, smallint, oid, internal) IS
    'The consistent method of the footprint index.';

CREATE FUNCTION _htm_gist_union(internal, internal) RETURNS _htm_box
AS 'MODULE_PATHNAME', 'pghtm_gist_union'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_union(internal, internal) IS
    'The union method of the footprint index.';

CREATE FUNCTION _htm_gist_compress(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_compress'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_compress(internal) IS
    'The compress method of the footprint index.';

CREATE FUNCTION _htm_gist_penalty(internal, internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_penalty'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_penalty(internal, internal, internal) IS
    'The penalty method of the footprint index.';

CREATE FUNCTION _htm_gist_picksplit(internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_picksplit'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_picksplit(internal, internal) IS
    'The picksplit method of the footprint index.';

CREATE FUNCTION _htm_gist_same(_htm_box, _htm_box, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_same'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_same(_htm_box, _htm_box, internal) IS
    'The same method of the footprint index.';

CREATE FUNCTION _htm_gist_sortsupport(internal) RETURNS void
AS 'MODULE_PATHNAME', 'pghtm_gist_sortsupport'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_sortsupport(internal) IS
    'The sortsupport method of the footprint index.';

CREATE OPERATOR CLASS htm_region_ops DEFAULT FOR TYPE htm_region USING gist AS
    OPERATOR 3 &&,
    OPERATOR 7 @>,
    OPERATOR 7 @> (htm_region, point),
    OPERATOR 8 <@,
    FUNCTION 1 _htm_gist_consistent(internal, htm_region, smallint, oid, internal),
    FUNCTION 2 _htm_gist_union(internal, internal),
    FUNCTION 3 _htm_gist_compress(internal),
    FUNCTION 5 _htm_gist_penalty(internal, internal, internal),
    FUNCTION 6 _htm_gist_picksplit(internal, internal),
    FUNCTION 7 _htm_gist_same(_htm_box, _htm_box, internal),
    FUNCTION 11 _htm_gist_sortsupport(internal),
    STORAGE _htm_box;
COMMENT ON OPERATOR CLASS htm_region_ops USING gist IS
    'Indexes a column of footprints for &&, @>, <@ and htm_in_region.';
COMMENT ON OPERATOR FAMILY htm_region_ops USING gist IS
    'The family of the operator class htm_region_ops.';

-- STC-S, mangle files and weighted masks.

CREATE FUNCTION htm_from_stcs(stcs text) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_from_stcs'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_from_stcs(text) IS
    'The region of an STC-S string or a DALI shape, such as an s_region value, in ICRS. Sizes are degrees.';

CREATE FUNCTION htm_to_stcs(region htm_region) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_to_stcs'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_to_stcs(htm_region) IS 'The region as STC-S in ICRS, to 1e-12 degrees.';

CREATE FUNCTION _htm_to_icrs(frame text, lon_deg float8, lat_deg float8) RETURNS float8[]
    AS 'MODULE_PATHNAME', 'pghtm_point_to_icrs'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_to_icrs(text, float8, float8) IS
    'For ADQL: {ra, dec} of a position in a frame that is named as in STC-S.';

CREATE FUNCTION _htm_to_icrs(frame text, region htm_region) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_region_to_icrs'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION _htm_to_icrs(text, htm_region) IS
    'For ADQL: a region in a frame that is named as in STC-S, moved to ICRS.';

CREATE TYPE htm_mask AS (polygons htm_region, ids bigint[], weights float8[]);
COMMENT ON TYPE htm_mask IS
    'A weighted mask: convexes in order, each with an id and a weight. Where they overlap, the later one counts.';

CREATE FUNCTION htm_from_mangle(polygon_file text) RETURNS htm_mask
    AS 'MODULE_PATHNAME', 'pghtm_from_mangle'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_from_mangle(text) IS 'The mask that the text of a mangle polygon file describes.';

CREATE FUNCTION htm_mask_polygon(ra_deg float8, dec_deg float8, mask htm_mask) RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_mask_polygon'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 20;
COMMENT ON FUNCTION htm_mask_polygon(float8, float8, htm_mask) IS
    'The id of the last polygon that holds the position, or NULL if none does.';

CREATE FUNCTION htm_mask_weight(ra_deg float8, dec_deg float8, mask htm_mask) RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_mask_weight'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 20;
COMMENT ON FUNCTION htm_mask_weight(float8, float8, htm_mask) IS
    'The weight of the last polygon that holds the position, or 0 if none does.';

CREATE FUNCTION htm_mask_region(mask htm_mask) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_mask_region'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_mask_region(htm_mask) IS 'The part of the mask whose weight is not zero.';

CREATE FUNCTION htm_mask_region(mask htm_mask, min_weight float8) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_mask_region'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_mask_region(htm_mask, float8) IS
    'The part of the mask whose weight is at least min_weight.';

CREATE FUNCTION htm_mask_polygons(mask htm_mask)
    RETURNS TABLE (ordinal integer, id bigint, weight float8, region htm_region)
    AS 'MODULE_PATHNAME', 'pghtm_mask_polygons'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000 ROWS 5000;
COMMENT ON FUNCTION htm_mask_polygons(htm_mask) IS
    'The polygons of the mask, each whole even where later ones cover it. Ordinals count from 1.';

CREATE FUNCTION _htm_mask_add(internal, htm_region, bigint, float8) RETURNS internal
    AS 'MODULE_PATHNAME', 'pghtm_mask_add'
    LANGUAGE C IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION _htm_mask_add(internal, htm_region, bigint, float8) IS 'The step of htm_mask_agg.';

CREATE FUNCTION _htm_mask_finish(internal) RETURNS htm_mask
    AS 'MODULE_PATHNAME', 'pghtm_mask_finish'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_mask_finish(internal) IS 'The last step of htm_mask_agg.';

CREATE AGGREGATE htm_mask_agg(region htm_region, id bigint, weight float8) (
    SFUNC = _htm_mask_add,
    STYPE = internal,
    FINALFUNC = _htm_mask_finish,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_mask_agg(htm_region, bigint, float8) IS
    'A mask of these regions. Later rows cover earlier ones, so give an ORDER BY where they overlap.';

-- Projections and TOAST tiles

CREATE FUNCTION htm_project(projection text, ra_deg float8, dec_deg float8,
                            OUT x float8, OUT y float8)
    AS 'MODULE_PATHNAME', 'pghtm_project' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_project(text, float8, float8) IS
    'A position''s place, in radians, on the map TOT, TEA, TOA (TOAST) or CAH (the butterfly). NULL for an impossible position.';

CREATE FUNCTION htm_unproject(projection text, x float8, y float8,
                              OUT ra_deg float8, OUT dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_unproject' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_unproject(text, float8, float8) IS
    'The position at a place on the map TOT, TEA, TOA or CAH. The squares continue over the whole plane. NULL off the butterfly.';

CREATE FUNCTION htm_tile_at(ra_deg float8, dec_deg float8, INOUT level integer,
                            is_planet boolean DEFAULT false, OUT x integer, OUT y integer)
    AS 'MODULE_PATHNAME', 'pghtm_tile_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION htm_tile_at(float8, float8, integer, boolean) IS
    'The TOAST tile of a level from 0 to 30 that holds a position: x counts from the left and y from the top. NULL for an impossible position.';

CREATE FUNCTION htm_tile_quadkey_at(ra_deg float8, dec_deg float8, level integer,
                                    is_planet boolean DEFAULT false) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_tile_quadkey_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION htm_tile_quadkey_at(float8, float8, integer, boolean) IS
    'The quadkey of the TOAST tile that holds a position, to group rows by. NULL for an impossible position.';

CREATE FUNCTION htm_tile_quadkey(level integer, x integer, y integer) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_tile_quadkey' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_tile_quadkey(integer, integer, integer) IS
    'A TOAST tile''s quadkey: a digit from 0 to 3 for each level, coarsest first.';

CREATE FUNCTION htm_tile_from_quadkey(quadkey text, OUT level integer, OUT x integer, OUT y integer)
    AS 'MODULE_PATHNAME', 'pghtm_tile_from_quadkey' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_tile_from_quadkey(text) IS 'The TOAST tile that a quadkey names.';

CREATE FUNCTION htm_tile_corners(level integer, x integer, y integer,
                                 is_planet boolean DEFAULT false)
    RETURNS TABLE (corner integer, ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_tile_corners' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 4;
COMMENT ON FUNCTION htm_tile_corners(integer, integer, integer, boolean) IS
    'A TOAST tile''s corners 0 to 3: upper left, upper right, lower right, lower left.';

CREATE FUNCTION htm_tile_trixels(level integer, x integer, y integer,
                                 is_planet boolean DEFAULT false) RETURNS SETOF bigint
    AS 'MODULE_PATHNAME', 'pghtm_tile_trixels' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 2;
COMMENT ON FUNCTION htm_tile_trixels(integer, integer, integer, boolean) IS
    'The ids of the two trixels, one level coarser, that make up a TOAST tile. The root has the eight faces.';

CREATE FUNCTION htm_tile_ranges(level integer, x integer, y integer,
                                is_planet boolean DEFAULT false)
    RETURNS TABLE (lo bigint, hi bigint)
    AS 'MODULE_PATHNAME', 'pghtm_tile_ranges' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 2;
COMMENT ON FUNCTION htm_tile_ranges(integer, integer, integer, boolean) IS
    'The one or two inclusive ranges of level-20 ids in a TOAST tile. They are exact up to tile level 21, and hold more than the tile beyond it.';

CREATE FUNCTION htm_tile_pixels(level integer, x integer, y integer, size integer DEFAULT 256,
                                is_planet boolean DEFAULT false)
    RETURNS TABLE (pixel_x integer, pixel_y integer, ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_tile_pixels' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 65536;
COMMENT ON FUNCTION htm_tile_pixels(integer, integer, integer, integer, boolean) IS
    'The centres of a TOAST tile''s pixels, from the top left. The size is a power of two, up to 1024.';
