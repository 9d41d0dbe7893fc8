-- Distances. An impossible position has the distance NaN.

CREATE FUNCTION q3c_dist(ra1 float8, dec1 float8, ra2 float8, dec2 float8) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_distance' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_dist(float8, float8, float8, float8) IS
'The angle between two positions, in degrees. An index serves "< r" and ORDER BY.';

CREATE FUNCTION q3c_sindist(float8, float8, float8, float8) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_haversine' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20;
COMMENT ON FUNCTION q3c_sindist(float8, float8, float8, float8) IS
'The square of the sine of half that angle.';

CREATE FUNCTION q3c_dist_pm(
    ra1 float8, dec1 float8, pmra1 float8, pmdec1 float8, cosdec_flag integer, epoch1 float8,
    ra2 float8, dec2 float8, epoch2 float8
) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_moved_distance' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 30;
COMMENT ON FUNCTION q3c_dist_pm(
    float8, float8, float8, float8, integer, float8, float8, float8, float8
) IS
'The angle once the first position has moved, linearly in RA and Dec, from epoch1 to epoch2. It stays put if a motion or an epoch is NULL.';

CREATE FUNCTION q3c_sindist_pm(
    ra1 float8, dec1 float8, pmra1 float8, pmdec1 float8, cosdec_flag integer, epoch1 float8,
    ra2 float8, dec2 float8, epoch2 float8
) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_moved_haversine' LANGUAGE c IMMUTABLE PARALLEL SAFE COST 30;
COMMENT ON FUNCTION q3c_sindist_pm(
    float8, float8, float8, float8, integer, float8, float8, float8, float8
) IS
'The square of the sine of half that angle.';
