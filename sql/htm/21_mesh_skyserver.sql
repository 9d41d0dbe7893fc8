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
