-- The type htm_region.

CREATE TYPE htm_region;

CREATE FUNCTION _htm_region_in(cstring) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_in'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_in(cstring) IS
    'Text input of htm_region.';

CREATE FUNCTION _htm_region_out(htm_region) RETURNS cstring
AS 'MODULE_PATHNAME', 'pghtm_region_out'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_out(htm_region) IS
    'Text output of htm_region, which loses nothing.';

CREATE FUNCTION _htm_region_recv(internal) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_recv'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_recv(internal) IS
    'Binary input of htm_region.';

CREATE FUNCTION _htm_region_send(htm_region) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_region_send'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_send(htm_region) IS
    'Binary output of htm_region.';

CREATE FUNCTION _htm_region_analyze(internal) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_region_analyze'
LANGUAGE c VOLATILE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_analyze(internal) IS
    'Gathers the statistics of an htm_region column.';

-- Not compressed: the numbers hardly shrink, and a big value's head is then cheap to fetch.
CREATE TYPE htm_region (
    INPUT = _htm_region_in,
    OUTPUT = _htm_region_out,
    RECEIVE = _htm_region_recv,
    SEND = _htm_region_send,
    ANALYZE = _htm_region_analyze,
    INTERNALLENGTH = VARIABLE,
    ALIGNMENT = int4,
    STORAGE = external
);
COMMENT ON TYPE htm_region IS
    'A region of the sphere, bounded by arcs of great and small circles. Its input is a region '
    'string such as ''CIRCLE J2000 180 0 60'', which it simplifies, or its own lossless output.';

CREATE FUNCTION _htm_region_from_bytea(bytea) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_region_from_bytea'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_region_from_bytea(bytea) IS
    'Validates and reads the binary form of a region.';

CREATE CAST (text AS htm_region) WITH INOUT AS ASSIGNMENT;
COMMENT ON CAST (text AS htm_region) IS
    'Reads a region string, or the lossless text.';

CREATE CAST (varchar AS htm_region) WITH INOUT AS ASSIGNMENT;
COMMENT ON CAST (varchar AS htm_region) IS
    'Reads a region string, or the lossless text.';

CREATE CAST (bytea AS htm_region) WITH FUNCTION _htm_region_from_bytea(bytea);
COMMENT ON CAST (bytea AS htm_region) IS
    'Reads the binary form of a region.';

CREATE CAST (htm_region AS bytea) WITH FUNCTION _htm_region_send(htm_region);
COMMENT ON CAST (htm_region AS bytea) IS
    'The binary form of a region.';
