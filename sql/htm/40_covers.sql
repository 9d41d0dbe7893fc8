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
