-- Aggregates over regions. They skip NULLs, and give NULL for no regions.

CREATE FUNCTION _htm_union_step(internal, htm_region) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_union_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_union_step(internal, htm_region) IS
    'Adds a row to htm_union.';

CREATE FUNCTION _htm_intersection_step(internal, htm_region) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_intersection_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_intersection_step(internal, htm_region) IS
    'Adds a row to htm_intersection.';

CREATE FUNCTION _htm_at_depth_step(internal, htm_region, integer) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_at_depth_step'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_at_depth_step(internal, htm_region, integer) IS
    'Adds a row to htm_at_depth.';

CREATE FUNCTION _htm_pile_combine(internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_pile_combine'
LANGUAGE c IMMUTABLE PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_combine(internal, internal) IS
    'Joins the regions that two workers gathered.';

CREATE FUNCTION _htm_pile_serialize(internal) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_pile_serialize'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_serialize(internal) IS
    'Sends the regions that a worker gathered.';

CREATE FUNCTION _htm_pile_deserialize(bytea, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_pile_deserialize'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_pile_deserialize(bytea, internal) IS
    'Receives the regions that a worker gathered.';

CREATE FUNCTION _htm_pile_finish(internal) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_pile_finish'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION _htm_pile_finish(internal) IS
    'Reduces the gathered regions to one.';

CREATE AGGREGATE htm_union(region htm_region) (
    SFUNC = _htm_union_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_union(htm_region) IS
    'The points in any of the regions. Its time is near-linear in the rows, and its memory '
    'follows the size of the result.';

CREATE AGGREGATE htm_intersection(region htm_region) (
    SFUNC = _htm_intersection_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_intersection(htm_region) IS
    'The points in all of the regions.';

CREATE AGGREGATE htm_at_depth(region htm_region, min_depth integer) (
    SFUNC = _htm_at_depth_step,
    STYPE = internal,
    SSPACE = 8192,
    FINALFUNC = _htm_pile_finish,
    COMBINEFUNC = _htm_pile_combine,
    SERIALFUNC = _htm_pile_serialize,
    DESERIALFUNC = _htm_pile_deserialize,
    PARALLEL = SAFE
);
COMMENT ON AGGREGATE htm_at_depth(htm_region, integer) IS
    'The points that at least min_depth of the regions hold: the exposure depth of a set of '
    'footprints.';
