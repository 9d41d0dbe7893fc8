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
