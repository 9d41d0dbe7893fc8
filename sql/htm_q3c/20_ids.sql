-- Ids. They are level-20 HTM ids, so a number that Q3C made means nothing here.
-- Arguments have Q3C's names, or none where it has none, since callers may use them.

CREATE FUNCTION q3c_ang2ipix(float8, float8) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_id' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
SUPPORT _htm_position_support;
COMMENT ON FUNCTION q3c_ang2ipix(float8, float8) IS
'The HTM id, as htm_id gives it, and not the number that Q3C gives. NULL for an impossible position.';

CREATE FUNCTION q3c_ang2ipix(ra real, decl real) RETURNS bigint
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN q3c_ang2ipix(ra::float8, decl::float8);
COMMENT ON FUNCTION q3c_ang2ipix(real, real) IS
'The same, for real columns.';

CREATE FUNCTION q3c_ipix2ang(ipix bigint) RETURNS float8[]
AS 'MODULE_PATHNAME', 'pghtm_q3c_center' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION q3c_ipix2ang(bigint) IS
'The RA and Dec of the middle of the id''s trixel. A number that is no level-20 id is an error.';

CREATE FUNCTION q3c_ipixcenter(ra float8, decl float8, integer) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_q3c_center_id' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION q3c_ipixcenter(float8, float8, integer) IS
'The id at the middle of the position''s trixel of level 30 - depth, or of level 20 for a depth under 10.';

CREATE FUNCTION q3c_pixarea(ipix bigint, depth integer) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_q3c_area' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION q3c_pixarea(bigint, integer) IS
'The area of that trixel, in steradians.';

CREATE FUNCTION q3c_version() RETURNS cstring
AS 'MODULE_PATHNAME', 'pghtm_q3c_version' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION q3c_version() IS
'The release of Q3C whose functions these are.';
