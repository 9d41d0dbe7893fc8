-- A numeric position that no float8 can hold, such as 1e400, stops no id and no search

CREATE FUNCTION _htm_degrees(internal) RETURNS float8
    AS 'MODULE_PATHNAME', 'pghtm_degrees' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_degrees(internal) IS
    'Internal: the cast from numeric to float8, but giving infinity or zero where that would fail.';

CREATE FUNCTION _htm_position_support(internal) RETURNS internal
    AS 'MODULE_PATHNAME', 'pghtm_position_support' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_position_support(internal) IS
    'Internal: puts that cast into a call, and then acts as _htm_search_support.';

ALTER FUNCTION htm_id(float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION htm_id(float8, float8, integer) SUPPORT _htm_position_support;
ALTER FUNCTION fHtmEq(float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION fHtmLatLon(float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION htm_distance(float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_circle(float8, float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_circle(bigint, float8, float8, float8, float8, float8)
    SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_region(float8, float8, htm_region) SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_region(bigint, float8, float8, htm_region) SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_ellipse(float8, float8, float8, float8, float8, float8, float8)
    SUPPORT _htm_position_support;
ALTER FUNCTION htm_in_ellipse(bigint, float8, float8, float8, float8, float8, float8, float8)
    SUPPORT _htm_position_support;
