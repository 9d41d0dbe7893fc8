-- Columns of footprints in other forms than htm_region.

CREATE FUNCTION htm_footprint(footprint anycompatible) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_footprint'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_footprint(anycompatible) IS
    'For an index: the region of STC-S text, a DALI array, or an spoint, scircle, sbox or spoly. A blank value gives NULL. An unreadable one gives the whole sky, so that no search misses its row.';

CREATE FUNCTION htm_footprint_error(footprint anycompatible) RETURNS text
    AS 'MODULE_PATHNAME', 'pghtm_footprint_error'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 1000;
COMMENT ON FUNCTION htm_footprint_error(anycompatible) IS
    'Why htm_footprint cannot read the value, or NULL if it can.';

-- It costs more, so that a scan tests htm_footprint and htm_footprint_error first.
CREATE FUNCTION htm_from_footprint(footprint anycompatible) RETURNS htm_region
    AS 'MODULE_PATHNAME', 'pghtm_from_footprint'
    LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 2500;
COMMENT ON FUNCTION htm_from_footprint(anycompatible) IS
    'The same as htm_footprint, but an unreadable value is an error that quotes it.';
