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
