-- HEALPix cells and MOCs. A MOC is an int8multirange of NESTED cells of order 29.

CREATE FUNCTION htm_healpix(ra_deg float8, dec_deg float8, "order" integer) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_healpix' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 10 SUPPORT _htm_position_support;
COMMENT ON FUNCTION htm_healpix(float8, float8, integer) IS
'The NESTED HEALPix cell of a position, at an order from 0 to 29, as healpy gives it; NULL if the position is impossible.';

CREATE FUNCTION htm_in_moc(ra_deg float8, dec_deg float8, moc int8multirange) RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_moc' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION htm_in_moc(float8, float8, int8multirange) IS
'Whether the MOC holds htm_healpix(ra, dec, 29). It uses the HTM index on the position.';

CREATE FUNCTION htm_in_moc(htmid bigint, ra_deg float8, dec_deg float8, moc int8multirange)
RETURNS boolean
AS 'MODULE_PATHNAME', 'pghtm_in_moc' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE
COST 20 SUPPORT _htm_position_support;
COMMENT ON FUNCTION htm_in_moc(bigint, float8, float8, int8multirange) IS
'The same test through an index on htmid, which must be the level-20 id of the position.';

CREATE FUNCTION htm_moc(source text) RETURNS int8multirange
AS 'MODULE_PATHNAME', 'pghtm_moc_from_text' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION htm_moc(text) IS
'Reads a spatial MOC in its ASCII form, such as "3/5 9-11 4/200", or in JSON. The operators +, * and - and the aggregate range_agg combine MOCs.';

CREATE FUNCTION htm_moc(region htm_region, "order" integer, mode text DEFAULT 'outer')
RETURNS int8multirange
AS 'MODULE_PATHNAME', 'pghtm_moc_from_region' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 5000;
COMMENT ON FUNCTION htm_moc(htm_region, integer, text) IS
'The cells of an order that the region touches (outer), that lie within it (inner), or whose centres it holds (center). Compare htm_moc_area with htm_area to see how far the area moved.';

CREATE FUNCTION htm_moc_text(moc int8multirange) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_moc_text' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 500;
COMMENT ON FUNCTION htm_moc_text(int8multirange) IS
'The MOC in its ASCII form, cell for cell. The last order in it is that of its smallest cell.';

CREATE FUNCTION htm_moc_area(moc int8multirange) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_moc_area' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 50;
COMMENT ON FUNCTION htm_moc_area(int8multirange) IS 'The area of a MOC in square degrees.';

CREATE FUNCTION _htm_moc_bound(nth integer, moc int8multirange) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_moc_bound' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION _htm_moc_bound(integer, int8multirange) IS
'Internal: one end of a range in a coarse cover of a MOC, for pruning partitions as a query runs.';
