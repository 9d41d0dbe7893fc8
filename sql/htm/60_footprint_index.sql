-- The relations between regions, and the GiST index that answers them.

CREATE FUNCTION _htm_region_selectivity(internal, oid, internal, integer) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_region_selectivity'
LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_selectivity(internal, oid, internal, integer) IS
    'Estimates how many footprints stand in a relation to a region or a point.';

CREATE FUNCTION _htm_region_join_selectivity(internal, oid, internal, smallint, internal)
RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_region_join_selectivity'
LANGUAGE c STABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_join_selectivity(internal, oid, internal, smallint, internal) IS
    'Estimates how many pairs of rows a relation between regions joins.';

CREATE FUNCTION _htm_overlaps(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_overlaps'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_overlaps(htm_region, htm_region) IS
    'Implements htm_region && htm_region.';

CREATE OPERATOR && (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_overlaps, COMMUTATOR = &&,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR && (htm_region, htm_region) IS
    'Whether the regions share any area. Touching is not overlapping.';

CREATE FUNCTION _htm_holds(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_holds'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_holds(htm_region, htm_region) IS
    'Implements htm_region @> htm_region.';

CREATE OPERATOR @> (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_holds, COMMUTATOR = <@,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR @> (htm_region, htm_region) IS
    'Whether the first region holds all of the second.';

CREATE FUNCTION _htm_within(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_within'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION _htm_within(htm_region, htm_region) IS
    'Implements htm_region <@ htm_region.';

CREATE OPERATOR <@ (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_within, COMMUTATOR = @>,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR <@ (htm_region, htm_region) IS
    'Whether the first region lies within the second.';

CREATE FUNCTION _htm_holds_point(region htm_region, radec point) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_holds_point'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10 SUPPORT _htm_search_support;
COMMENT ON FUNCTION _htm_holds_point(htm_region, point) IS
    'Implements htm_region @> point.';

CREATE OPERATOR @> (
    LEFTARG = htm_region, RIGHTARG = point, FUNCTION = _htm_holds_point, COMMUTATOR = <@,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR @> (htm_region, point) IS
    'Whether the region holds point(ra, dec), in degrees. The same as htm_in_region.';

CREATE FUNCTION _htm_point_within(radec point, region htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_point_within'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 10 SUPPORT _htm_search_support;
COMMENT ON FUNCTION _htm_point_within(point, htm_region) IS
    'Implements point <@ htm_region.';

CREATE OPERATOR <@ (
    LEFTARG = point, RIGHTARG = htm_region, FUNCTION = _htm_point_within, COMMUTATOR = @>,
    RESTRICT = _htm_region_selectivity, JOIN = _htm_region_join_selectivity
);
COMMENT ON OPERATOR <@ (point, htm_region) IS
    'Whether point(ra, dec), in degrees, lies in the region. The same as htm_in_region.';

CREATE TYPE _htm_box;

CREATE FUNCTION _htm_box_in(cstring) RETURNS _htm_box
AS 'MODULE_PATHNAME', 'pghtm_box_key_in'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_box_in(cstring) IS
    'Refuses input: only the index makes its keys.';

CREATE FUNCTION _htm_box_out(_htm_box) RETURNS cstring
AS 'MODULE_PATHNAME', 'pghtm_box_key_out'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_box_out(_htm_box) IS
    'Prints an index key, for inspecting pages.';

CREATE TYPE _htm_box (INPUT = _htm_box_in, OUTPUT = _htm_box_out, INTERNALLENGTH = 24);
COMMENT ON TYPE _htm_box IS
    'The key of the footprint index: a box in x, y and z.';

CREATE FUNCTION _htm_gist_consistent(internal, htm_region, smallint, oid, internal) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_gist_consistent'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_consistent(internal, htm_region, smallint, oid, internal) IS
    'The consistent method of the footprint index.';

CREATE FUNCTION _htm_gist_union(internal, internal) RETURNS _htm_box
AS 'MODULE_PATHNAME', 'pghtm_gist_union'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_union(internal, internal) IS
    'The union method of the footprint index.';

CREATE FUNCTION _htm_gist_compress(internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_compress'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_compress(internal) IS
    'The compress method of the footprint index.';

CREATE FUNCTION _htm_gist_penalty(internal, internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_penalty'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_penalty(internal, internal, internal) IS
    'The penalty method of the footprint index.';

CREATE FUNCTION _htm_gist_picksplit(internal, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_picksplit'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_picksplit(internal, internal) IS
    'The picksplit method of the footprint index.';

CREATE FUNCTION _htm_gist_same(_htm_box, _htm_box, internal) RETURNS internal
AS 'MODULE_PATHNAME', 'pghtm_gist_same'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_same(_htm_box, _htm_box, internal) IS
    'The same method of the footprint index.';

CREATE FUNCTION _htm_gist_sortsupport(internal) RETURNS void
AS 'MODULE_PATHNAME', 'pghtm_gist_sortsupport'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_gist_sortsupport(internal) IS
    'The sortsupport method of the footprint index.';

CREATE OPERATOR CLASS htm_region_ops DEFAULT FOR TYPE htm_region USING gist AS
    OPERATOR 3 &&,
    OPERATOR 7 @>,
    OPERATOR 7 @> (htm_region, point),
    OPERATOR 8 <@,
    FUNCTION 1 _htm_gist_consistent(internal, htm_region, smallint, oid, internal),
    FUNCTION 2 _htm_gist_union(internal, internal),
    FUNCTION 3 _htm_gist_compress(internal),
    FUNCTION 5 _htm_gist_penalty(internal, internal, internal),
    FUNCTION 6 _htm_gist_picksplit(internal, internal),
    FUNCTION 7 _htm_gist_same(_htm_box, _htm_box, internal),
    FUNCTION 11 _htm_gist_sortsupport(internal),
    STORAGE _htm_box;
COMMENT ON OPERATOR CLASS htm_region_ops USING gist IS
    'Indexes a column of footprints for &&, @>, <@ and htm_in_region.';
COMMENT ON OPERATOR FAMILY htm_region_ops USING gist IS
    'The family of the operator class htm_region_ops.';
