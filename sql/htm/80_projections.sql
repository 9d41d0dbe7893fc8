-- Projections and TOAST tiles

CREATE FUNCTION htm_project(projection text, ra_deg float8, dec_deg float8,
                            OUT x float8, OUT y float8)
    AS 'MODULE_PATHNAME', 'pghtm_project' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_project(text, float8, float8) IS
    'A position''s place, in radians, on the map TOT, TEA, TOA (TOAST) or CAH (the butterfly). NULL for an impossible position.';

CREATE FUNCTION htm_unproject(projection text, x float8, y float8,
                              OUT ra_deg float8, OUT dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_unproject' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10;
COMMENT ON FUNCTION htm_unproject(text, float8, float8) IS
    'The position at a place on the map TOT, TEA, TOA or CAH. The squares continue over the whole plane. NULL off the butterfly.';

CREATE FUNCTION htm_tile_at(ra_deg float8, dec_deg float8, INOUT level integer,
                            is_planet boolean DEFAULT false, OUT x integer, OUT y integer)
    AS 'MODULE_PATHNAME', 'pghtm_tile_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION htm_tile_at(float8, float8, integer, boolean) IS
    'The TOAST tile of a level from 0 to 30 that holds a position: x counts from the left and y from the top. NULL for an impossible position.';

CREATE FUNCTION htm_tile_quadkey_at(ra_deg float8, dec_deg float8, level integer,
                                    is_planet boolean DEFAULT false) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_tile_quadkey_at' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5;
COMMENT ON FUNCTION htm_tile_quadkey_at(float8, float8, integer, boolean) IS
    'The quadkey of the TOAST tile that holds a position, to group rows by. NULL for an impossible position.';

CREATE FUNCTION htm_tile_quadkey(level integer, x integer, y integer) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_tile_quadkey' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_tile_quadkey(integer, integer, integer) IS
    'A TOAST tile''s quadkey: a digit from 0 to 3 for each level, coarsest first.';

CREATE FUNCTION htm_tile_from_quadkey(quadkey text, OUT level integer, OUT x integer, OUT y integer)
    AS 'MODULE_PATHNAME', 'pghtm_tile_from_quadkey' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION htm_tile_from_quadkey(text) IS 'The TOAST tile that a quadkey names.';

CREATE FUNCTION htm_tile_corners(level integer, x integer, y integer,
                                 is_planet boolean DEFAULT false)
    RETURNS TABLE (corner integer, ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_tile_corners' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 4;
COMMENT ON FUNCTION htm_tile_corners(integer, integer, integer, boolean) IS
    'A TOAST tile''s corners 0 to 3: upper left, upper right, lower right, lower left.';

CREATE FUNCTION htm_tile_trixels(level integer, x integer, y integer,
                                 is_planet boolean DEFAULT false) RETURNS SETOF bigint
    AS 'MODULE_PATHNAME', 'pghtm_tile_trixels' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 2;
COMMENT ON FUNCTION htm_tile_trixels(integer, integer, integer, boolean) IS
    'The ids of the two trixels, one level coarser, that make up a TOAST tile. The root has the eight faces.';

CREATE FUNCTION htm_tile_ranges(level integer, x integer, y integer,
                                is_planet boolean DEFAULT false)
    RETURNS TABLE (lo bigint, hi bigint)
    AS 'MODULE_PATHNAME', 'pghtm_tile_ranges' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 2;
COMMENT ON FUNCTION htm_tile_ranges(integer, integer, integer, boolean) IS
    'The one or two inclusive ranges of level-20 ids in a TOAST tile. They are exact up to tile level 21, and hold more than the tile beyond it.';

CREATE FUNCTION htm_tile_pixels(level integer, x integer, y integer, size integer DEFAULT 256,
                                is_planet boolean DEFAULT false)
    RETURNS TABLE (pixel_x integer, pixel_y integer, ra_deg float8, dec_deg float8)
    AS 'MODULE_PATHNAME', 'pghtm_tile_pixels' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE ROWS 65536;
COMMENT ON FUNCTION htm_tile_pixels(integer, integer, integer, integer, boolean) IS
    'The centres of a TOAST tile''s pixels, from the top left. The size is a power of two, up to 1024.';
