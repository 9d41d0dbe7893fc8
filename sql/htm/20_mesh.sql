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
