-- SkyServer's names from SQL Server 2000, and fRegionFuzz.

CREATE FUNCTION fRegionFuzz(c float8, buffer_arcmin float8) RETURNS float8
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN cosd(greatest(least(acosd(greatest(least(c, 1), -1)) + buffer_arcmin / 60, 180), 0));
COMMENT ON FUNCTION fRegionFuzz(float8, float8) IS
    'The offset c of a halfspace once its circle is widened by the buffer; at least -1.';

CREATE FUNCTION fHtmLookupEq(ra_deg float8, dec_deg float8) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_id' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fHtmLookupEq(float8, float8) IS 'The older name of fHtmEq.';

CREATE FUNCTION fHtmLookupXyz(x float8, y float8, z float8) RETURNS bigint
AS 'MODULE_PATHNAME', 'pghtm_id_xyz' LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fHtmLookupXyz(float8, float8, float8) IS 'The older name of fHtmXyz.';

CREATE FUNCTION fHtmLookup(lookup text) RETURNS bigint
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    words text[] := regexp_split_to_array(upper(btrim(lookup, E' \t\r\n')), '\s+');
    ra float8;
    "dec" float8;
BEGIN
    IF words[1] = 'J2000' AND cardinality(words) = 4 THEN
        ra := words[3];
        "dec" := words[4];
    ELSIF words[1] = 'CARTESIAN' AND cardinality(words) = 5 THEN
        SELECT * INTO ra, "dec"
        FROM @extschema@.fHtmXyzToEq(words[3]::float8, words[4]::float8, words[5]::float8);
    ELSE
        RAISE invalid_text_representation
            USING MESSAGE = 'expected "J2000 level ra dec" or "CARTESIAN level x y z"';
    END IF;
    RETURN @extschema@.htm_id(ra, "dec", words[2]::integer);
END
$$;
COMMENT ON FUNCTION fHtmLookup(text) IS
    'The id of a point written as "J2000 level ra dec" or "CARTESIAN level x y z".';

CREATE FUNCTION fHtmLookupError(lookup text) RETURNS text
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL UNSAFE SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RETURN CASE WHEN @extschema@.fHtmLookup(lookup) IS NULL THEN 'the position is impossible'
                ELSE 'OK' END;
EXCEPTION WHEN data_exception THEN
    RETURN SQLERRM;
END
$$;
COMMENT ON FUNCTION fHtmLookupError(text) IS 'OK if fHtmLookup gives an id, and otherwise why not.';

-- The oldest strings put a level after a circle's frame, and meant a polygon by CONVEX J2000.
CREATE FUNCTION _htm_newer_region_string(region_string text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN regexp_replace(
    regexp_replace(region_string,
        '^\s*(CIRCLE\s+(?:J2000(?=(?:\s+\S+){4}\s*$)|CARTESIAN(?=(?:\s+\S+){5}\s*$)))\s+\d+(?=\s)',
        '\1', 'i'),
    '^\s*CONVEX\s+J2000\s+\d+((?:\s+[-+.\d]\S*\s+[-+.\d]\S*){3,}\s*)$', 'CHULL J2000\1', 'i');
COMMENT ON FUNCTION _htm_newer_region_string(text) IS
    'Internal: a region string of SQL Server 2000, in the present grammar.';

CREATE FUNCTION fHtmCover(region_string text) RETURNS TABLE (HTMIDstart bigint, HTMIDend bigint)
LANGUAGE sql IMMUTABLE PARALLEL SAFE ROWS 12
BEGIN ATOMIC SELECT * FROM fHtmCoverRegion(_htm_newer_region_string(region_string)); END;
COMMENT ON FUNCTION fHtmCover(text) IS
    'The older name of fHtmCoverRegion. It also reads "CIRCLE J2000 level ra dec radius" and "CONVEX J2000 level ra dec ...", and gives level-20 ids for any level.';

CREATE FUNCTION fHtmCoverError(region_string text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN fHtmCoverRegionError(_htm_newer_region_string(region_string));
COMMENT ON FUNCTION fHtmCoverError(text) IS 'OK if fHtmCover reads the text, and otherwise why not.';

CREATE FUNCTION fHtmToNormalForm(region_string text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN fHtmRegionToNormalFormString(_htm_newer_region_string(region_string));
COMMENT ON FUNCTION fHtmToNormalForm(text) IS
    'The older name of fHtmRegionToNormalFormString. It reads what fHtmCover reads.';

CREATE FUNCTION fHtmToNormalFormError(region_string text) RETURNS text
LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN fHtmCoverError(region_string);
COMMENT ON FUNCTION fHtmToNormalFormError(text) IS 'The same as fHtmCoverError.';

CREATE FUNCTION fHtmToPoint(htmid bigint) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET extra_float_digits = 1
RETURN (SELECT concat_ws(' ', x, y, z) FROM fHtmGetCenterPoint(htmid));
COMMENT ON FUNCTION fHtmToPoint(bigint) IS 'The centre of the trixel, as the text "x y z".';

CREATE FUNCTION fHtmToVertices(htmid bigint) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE SET extra_float_digits = 1
RETURN (SELECT string_agg(concat_ws(' ', x, y, z), ' ' ORDER BY ordinality)
        FROM fHtmGetCornerPoints(htmid) WITH ORDINALITY);
COMMENT ON FUNCTION fHtmToVertices(bigint) IS 'The three corners of the trixel, as nine numbers in a text.';
