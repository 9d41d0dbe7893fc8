-- Searches. The planner knows the C functions by their symbols, and inlines the others.

CREATE FUNCTION q3c_radial_query(float8, float8, float8, float8, float8) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_in_cone' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 15 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_radial_query(float8, float8, float8, float8, float8) IS
'Whether (ra, dec) is nearer than the radius to (ra0, dec0).';

CREATE FUNCTION q3c_radial_query(real, real, float8, float8, float8) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN q3c_radial_query($1::float8, $2::float8, $3, $4, $5);
COMMENT ON FUNCTION q3c_radial_query(real, real, float8, float8, float8) IS
'The same, for real columns.';

CREATE FUNCTION q3c_join(
    leftra float8, leftdec float8, rightra float8, rightdec float8, radius float8
) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_cone_holds' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 15 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_join(float8, float8, float8, float8, float8) IS
'The same test, with the centre first. An index on either position serves it.';

CREATE FUNCTION q3c_join(
    leftra float8, leftdec float8, rightra real, rightdec real, radius float8
) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN q3c_join(leftra, leftdec, rightra::float8, rightdec::float8, radius);
COMMENT ON FUNCTION q3c_join(float8, float8, real, real, float8) IS
'The same, for real columns.';

CREATE FUNCTION q3c_join_pm(
    left_ra float8, left_dec float8, left_pmra float8, left_pmdec float8, cosdec_flag integer,
    left_epoch float8, right_ra float8, right_dec float8, right_epoch float8,
    max_epoch_delta float8, radius float8
) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_moved_cone_holds' LANGUAGE c IMMUTABLE PARALLEL SAFE
COST 30 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_join_pm(
    float8, float8, float8, float8, integer, float8, float8, float8, float8, float8, float8
) IS
'Whether q3c_dist_pm is under the radius. The index is searched as far as max_epoch_delta years of motion reach.';

CREATE FUNCTION q3c_ellipse_query(
    ra_col float8, dec_col float8, ra_ell float8, dec_ell float8, semimajax float8,
    axis_ratio float8, pa float8
) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_in_ellipse' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_ellipse_query(float8, float8, float8, float8, float8, float8, float8) IS
'Whether the position lies within the ellipse whose minor axis is atan(ratio * tan(major)).';

CREATE FUNCTION q3c_in_ellipse(
    ra0 float8, dec0 float8, ra_ell float8, dec_ell float8, semimaj_ax float8,
    axis_ratio float8, pa float8
) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_in_ellipse' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_in_ellipse(float8, float8, float8, float8, float8, float8, float8) IS
'The same as q3c_ellipse_query.';

CREATE FUNCTION q3c_ellipse_join(
    leftra float8, leftdec float8, rightra float8, rightdec float8, semimajoraxis float8,
    axisratio float8, pa float8
) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_q3c_ellipse_holds' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_ellipse_join(float8, float8, float8, float8, float8, float8, float8) IS
'The same test, with the centre first.';

CREATE FUNCTION _htm_q3c_reach(
    decl float8, pmra float8, pmdec float8, cosdec_flag integer, years float8, radius float8
) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_reach' LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION _htm_q3c_reach(float8, float8, float8, integer, float8, float8) IS
'Internal: how far from its listed position q3c_join_pm can find a match.';

CREATE FUNCTION _htm_q3c_polygon(float8[]) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_q3c_polygon_of_array' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_q3c_polygon(float8[]) IS
'Internal: the region within a polygon, by the even-odd rule.';

CREATE FUNCTION _htm_q3c_polygon(polygon) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_q3c_polygon' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_q3c_polygon(polygon) IS
'Internal: the same, from a polygon.';

CREATE FUNCTION q3c_poly_query(float8, float8, float8[]) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_poly_query(float8, float8, float8[]) IS
'Whether the position lies in the polygon, by the even-odd rule. Its size and vertices are not limited as in Q3C.';

CREATE FUNCTION q3c_poly_query(float8, float8, polygon) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_poly_query(float8, float8, polygon) IS
'The same, for other types.';

CREATE FUNCTION q3c_poly_query(real, real, float8[]) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_poly_query(real, real, float8[]) IS
'The same, for other types.';

CREATE FUNCTION q3c_poly_query(real, real, polygon) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_poly_query(real, real, polygon) IS
'The same, for other types.';

CREATE FUNCTION q3c_in_poly(float8, float8, float8[]) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_in_poly(float8, float8, float8[]) IS
'Whether the position lies in the polygon, by the even-odd rule. Its size and vertices are not limited as in Q3C.';

CREATE FUNCTION q3c_in_poly(float8, float8, polygon) RETURNS boolean
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN htm_in_region($1, $2, _htm_q3c_polygon($3));
COMMENT ON FUNCTION q3c_in_poly(float8, float8, polygon) IS
'The same, for other types.';
