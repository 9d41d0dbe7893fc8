-- Masks from overlapping tiles, masks cut by regions, and points that follow a mask's weights.

CREATE FUNCTION htm_sectors(regions htm_region[], ids bigint[] DEFAULT '{}') RETURNS TABLE (id bigint, members bigint[], region htm_region)
    AS 'MODULE_PATHNAME', 'pghtm_sectors'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 5000;
COMMENT ON FUNCTION htm_sectors(htm_region[], bigint[]) IS
    'Disjoint sectors, each with the regions that lie over it: their ids, or else their places from 1.';

CREATE FUNCTION htm_mask_from_overlaps(
    regions htm_region[], weights float8[] DEFAULT '{}', combine text DEFAULT 'sum'
) RETURNS htm_mask
    AS 'MODULE_PATHNAME', 'pghtm_mask_from_overlaps'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_mask_from_overlaps(htm_region[], float8[], text) IS
    'The mask of the sectors. Weights, by default 1, combine by sum, mean, product, min, max, first or last.';

CREATE FUNCTION htm_mask_intersection(mask htm_mask, region htm_region) RETURNS htm_mask
    AS 'MODULE_PATHNAME', 'pghtm_mask_intersection'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_mask_intersection(htm_mask, htm_region) IS
    'The part of the mask inside the region, with its ids and weights.';

CREATE OPERATOR & (LEFTARG = htm_mask, RIGHTARG = htm_region, FUNCTION = htm_mask_intersection);
COMMENT ON OPERATOR & (htm_mask, htm_region) IS
    'The part of the mask inside the region, with its ids and weights.';

CREATE FUNCTION htm_mask_difference(mask htm_mask, region htm_region) RETURNS htm_mask
    AS 'MODULE_PATHNAME', 'pghtm_mask_difference'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000;
COMMENT ON FUNCTION htm_mask_difference(htm_mask, htm_region) IS
    'The part of the mask outside the region, with its ids and weights.';

CREATE OPERATOR - (LEFTARG = htm_mask, RIGHTARG = htm_region, FUNCTION = htm_mask_difference);
COMMENT ON OPERATOR - (htm_mask, htm_region) IS
    'The part of the mask outside the region, with its ids and weights.';

CREATE FUNCTION htm_mask_random_points(mask htm_mask, count bigint, seed bigint DEFAULT 0) RETURNS TABLE (ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_mask_random_points'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 100000 ROWS 1000
    SUPPORT _htm_random_points_support;
COMMENT ON FUNCTION htm_mask_random_points(htm_mask, bigint, bigint) IS
    'Points whose density follows the weights. A seed always gives the same ones.';
