-- Equality of regions: of their bytes, for DISTINCT, GROUP BY and replication, and of their points.

CREATE FUNCTION htm_equals(a htm_region, b htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_equals' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION htm_equals(htm_region, htm_region) IS
    'Whether the regions hold the same points, however each is cut into convexes.';

CREATE FUNCTION _htm_region_eq(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_eq' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_eq(htm_region, htm_region) IS
    'Implements htm_region = htm_region.';
CREATE OPERATOR = (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_eq,
    COMMUTATOR = =, NEGATOR = <>, RESTRICT = eqsel, JOIN = eqjoinsel, HASHES, MERGES
);
COMMENT ON OPERATOR = (htm_region, htm_region) IS
    'Whether the regions have the same bytes. htm_equals compares their points.';

CREATE FUNCTION _htm_region_ne(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_ne' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_ne(htm_region, htm_region) IS
    'Implements htm_region <> htm_region.';
CREATE OPERATOR <> (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_ne,
    COMMUTATOR = <>, NEGATOR = =, RESTRICT = neqsel, JOIN = neqjoinsel
);
COMMENT ON OPERATOR <> (htm_region, htm_region) IS
    'Whether the regions differ in their bytes.';

CREATE FUNCTION _htm_region_lt(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_lt' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_lt(htm_region, htm_region) IS
    'Implements htm_region < htm_region.';
CREATE OPERATOR < (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_lt,
    COMMUTATOR = >, NEGATOR = >=, RESTRICT = scalarltsel, JOIN = scalarltjoinsel
);
COMMENT ON OPERATOR < (htm_region, htm_region) IS
    'An order of the bytes, for sorting. It says nothing of the shapes.';

CREATE FUNCTION _htm_region_le(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_le' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_le(htm_region, htm_region) IS
    'Implements htm_region <= htm_region.';
CREATE OPERATOR <= (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_le,
    COMMUTATOR = >=, NEGATOR = >, RESTRICT = scalarlesel, JOIN = scalarlejoinsel
);
COMMENT ON OPERATOR <= (htm_region, htm_region) IS
    'An order of the bytes, for sorting. It says nothing of the shapes.';

CREATE FUNCTION _htm_region_gt(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_gt' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_gt(htm_region, htm_region) IS
    'Implements htm_region > htm_region.';
CREATE OPERATOR > (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_gt,
    COMMUTATOR = <, NEGATOR = <=, RESTRICT = scalargtsel, JOIN = scalargtjoinsel
);
COMMENT ON OPERATOR > (htm_region, htm_region) IS
    'An order of the bytes, for sorting. It says nothing of the shapes.';

CREATE FUNCTION _htm_region_ge(htm_region, htm_region) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_ge' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_ge(htm_region, htm_region) IS
    'Implements htm_region >= htm_region.';
CREATE OPERATOR >= (
    LEFTARG = htm_region, RIGHTARG = htm_region, FUNCTION = _htm_region_ge,
    COMMUTATOR = <=, NEGATOR = <, RESTRICT = scalargesel, JOIN = scalargejoinsel
);
COMMENT ON OPERATOR >= (htm_region, htm_region) IS
    'An order of the bytes, for sorting. It says nothing of the shapes.';

CREATE FUNCTION _htm_region_compare(htm_region, htm_region) RETURNS integer
AS 'MODULE_PATHNAME', 'pghtm_region_compare' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_compare(htm_region, htm_region) IS
    'The order of the B-tree class.';

CREATE FUNCTION _htm_region_hash(htm_region) RETURNS integer
AS 'MODULE_PATHNAME', 'pghtm_region_hash' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_hash(htm_region) IS
    'The hash of the hash class.';

CREATE FUNCTION _htm_region_hash(htm_region, bigint) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_region_hash' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_hash(htm_region, bigint) IS
    'The same, with a seed.';

CREATE OPERATOR CLASS htm_region_ops DEFAULT FOR TYPE htm_region USING btree AS
    OPERATOR 1 <, OPERATOR 2 <=, OPERATOR 3 =, OPERATOR 4 >=, OPERATOR 5 >,
    FUNCTION 1 _htm_region_compare(htm_region, htm_region);
COMMENT ON OPERATOR CLASS htm_region_ops USING btree IS
    'Finds regions with the same bytes.';
COMMENT ON OPERATOR FAMILY htm_region_ops USING btree IS
    'The family of that operator class.';

CREATE OPERATOR CLASS htm_region_ops DEFAULT FOR TYPE htm_region USING hash AS
    OPERATOR 1 =,
    FUNCTION 1 _htm_region_hash(htm_region), FUNCTION 2 _htm_region_hash(htm_region, bigint);
COMMENT ON OPERATOR CLASS htm_region_ops USING hash IS
    'Finds regions with the same bytes.';
COMMENT ON OPERATOR FAMILY htm_region_ops USING hash IS
    'The family of that operator class.';
