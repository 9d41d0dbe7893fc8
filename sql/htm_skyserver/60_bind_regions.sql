-- Binds SkyServer's functions over its Region table to a user's table of footprints.

CREATE FUNCTION _htm_bound_column(source regclass, given name, usual name[]) RETURNS text
LANGUAGE plpgsql STABLE PARALLEL SAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    wanted name[] := CASE WHEN given IS NULL THEN usual ELSE ARRAY[given] END;
    found_name name;
BEGIN
    SELECT a.attname INTO found_name
    FROM unnest(wanted) WITH ORDINALITY AS w (name, place)
    JOIN pg_attribute a ON lower(a.attname) = lower(w.name)
    WHERE a.attrelid = source AND a.attnum > 0 AND NOT a.attisdropped
    ORDER BY w.place, a.attname = w.name DESC
    LIMIT 1;
    IF found_name IS NULL AND given IS NOT NULL THEN
        RAISE undefined_column USING MESSAGE = format('%s has no column "%s"', source, given);
    END IF;
    RETURN 'f.' || quote_ident(found_name);
END
$$;
COMMENT ON FUNCTION _htm_bound_column(regclass, name, name[]) IS
    'The given column, or else the first of the usual ones that the table has, as f.name.';

CREATE FUNCTION htm_skyserver_bind_regions(
    footprints regclass, id_column name DEFAULT NULL, region_column name DEFAULT NULL,
    type_column name DEFAULT NULL, footprint_type text DEFAULT NULL
) RETURNS void
LANGUAGE plpgsql VOLATILE PARALLEL UNSAFE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    htm text := (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'htm');
    region_columns name[] := ARRAY(
        SELECT attname FROM pg_attribute
        WHERE attrelid = footprints AND NOT attisdropped
          AND atttypid = (htm || '.htm_region')::regtype
        ORDER BY attnum);
    id text := @extschema@._htm_bound_column(footprints, id_column, '{regionid, id}');
    region text := @extschema@._htm_bound_column(footprints, region_column, region_columns);
    kind text := coalesce(@extschema@._htm_bound_column(footprints, type_column, '{type, name}'),
                          '''POLYGON''') || '::text';
    is_mask text := coalesce(@extschema@._htm_bound_column(footprints, NULL, '{ismask}'), '0');
    remark text := coalesce(@extschema@._htm_bound_column(footprints, NULL, '{comment}'), 'NULL');
    source text := format('FROM %s AS f WHERE', footprints);
    is_listed text := format(
        $sql$upper(%s) = ANY (array_remove(regexp_split_to_array(upper(%%s), '[\s,]+'), ''))$sql$,
        replace(kind, '%', '%%'));
    is_survey text := CASE WHEN footprint_type IS NULL THEN 'true'
                           ELSE format('upper(%s) = upper(%L)', kind, footprint_type) END;
    -- A template over the buffer. Each arm of the OR can use the table's index.
    is_near text := format(
        '(%1$s OPERATOR(%2$s.@>) point($1, $2) OR %1$s OPERATOR(%2$s.&&) CASE '
        'WHEN %%1$s <> 0 AND %2$s.htm_id($1, $2) IS NOT NULL '
        'THEN %2$s.htm_circle($1, $2, %%1$s / 60) END)',
        replace(region, '%', '%%'), replace(htm, '%', '%%'));
    eq constant text := 'ra float8, "dec" float8';
    xyz constant text := 'x float8, y float8, z float8';
    overlapping constant text := 'TABLE (regionid bigint, isMask integer, type text, comment text)';
    bound record;
BEGIN
    IF footprints IS NULL THEN
        RAISE null_value_not_allowed USING MESSAGE = 'the table of footprints is NULL';
    ELSIF id IS NULL THEN
        RAISE undefined_column USING HINT = 'Name it with id_column.',
            MESSAGE = format('%s has no column "regionid" or "id"', footprints);
    ELSIF region_column IS NULL AND cardinality(region_columns) <> 1 THEN
        RAISE undefined_column USING HINT = 'Name one with region_column.',
            MESSAGE = format('%s has %s columns of type htm_region',
                             footprints, cardinality(region_columns));
    END IF;

    FOR bound IN SELECT * FROM (VALUES
        ('fRegionsContainingPointEq', eq || ', types text, buffer float8',
         'TABLE (regionid bigint, type text)',
         format('SELECT %s::bigint, %s %s %s AND %s',
                id, kind, source, format(is_near, '$4'), format(is_listed, '$3')),
         'The regions of the listed types within a buffer, in arcminutes, of a position.'),
        ('fRegionsContainingPointXYZ', xyz || ', types text, buffer float8',
         'TABLE (regionid bigint, type text)',
         'SELECT r.* FROM dbo.fHtmXyzToEq($1, $2, $3) AS p, '
         'dbo.fRegionsContainingPointEq(p.ra, p.dec, $4, $5) AS r',
         'fRegionsContainingPointEq for a vector.'),
        ('fPolygonsContainingPointEq', eq || ', buffer float8', 'TABLE (RegionID bigint)',
         format('SELECT %s::bigint %s %s AND %s', id, source, format(is_near, '$3'), is_survey),
         'The regions of the survey''s footprint within a buffer, in arcminutes, of a position.'),
        ('fPolygonsContainingPointXYZ', xyz || ', buffer float8', 'TABLE (RegionID bigint)',
         'SELECT r.* FROM dbo.fHtmXyzToEq($1, $2, $3) AS p, '
         'dbo.fPolygonsContainingPointEq(p.ra, p.dec, $4) AS r',
         'fPolygonsContainingPointEq for a vector.'),
        ('fInFootprintEq', eq || ', radius float8', 'integer',
         'SELECT (EXISTS (SELECT FROM dbo.fPolygonsContainingPointEq($1, $2, $3)))::integer',
         '1 if the survey''s footprint is within a radius, in arcminutes, of a position; else 0.'),
        ('fFootprintEq', eq || ', radius float8', 'TABLE (Type text)',
         'SELECT ''POLYGON'' WHERE dbo.fInFootprintEq($1, $2, $3) = 1',
         'One row, POLYGON, where fInFootprintEq is 1.'),
        ('fRegionContainsPointEq', 'regionid bigint, ' || eq, 'integer',
         format('SELECT (EXISTS (SELECT %s %s = $1 AND %s OPERATOR(%s.@>) point($2, $3)))::integer',
                source, id, region, htm),
         '1 if the region with this id holds the position; else 0.'),
        ('fRegionContainsPointXYZ', 'regionid bigint, ' || xyz, 'integer',
         format('SELECT (EXISTS (SELECT %s %s = $1 '
                'AND dbo.fRegionContainsXYZ(%s, $2, $3, $4) = 1))::integer', source, id, region),
         'fRegionContainsPointEq for a vector.'),
        ('fRegionOverlapId', 'regionid1 bigint, regionid2 bigint, buffer float8', htm || '.htm_region',
         format('SELECT dbo.fIntersect((SELECT %1$s %2$s %3$s = $1), '
                'dbo.fGrow((SELECT %1$s %2$s %3$s = $2), $3 / 60))', region, source, id),
         'The part of the first region within the second, once that is grown by the buffer.'),
        ('fRegionsIntersectingBinary', format('types text, region %s.htm_region', htm), overlapping,
         format('SELECT %s::bigint, %s::integer, %s, %s::text %s %s OPERATOR(%s.&&) $2 AND %s',
                id, is_mask, kind, remark, source, region, htm, format(is_listed, '$1')),
         'The regions of the listed types that overlap a region.'),
        ('fRegionsIntersectingString', 'types text, region_string text', overlapping,
         'SELECT * FROM dbo.fRegionsIntersectingBinary($1, dbo.fSimplifyString($2))',
         'The regions of the listed types that overlap a region string.')
    ) AS functions (name, arguments, result, body, comment) LOOP
        EXECUTE format(
            'CREATE OR REPLACE FUNCTION dbo.%s(%s) RETURNS %s LANGUAGE sql STABLE PARALLEL SAFE %s '
            'BEGIN ATOMIC %s; END',
            bound.name, bound.arguments, bound.result,
            CASE WHEN bound.result LIKE 'TABLE%' THEN 'ROWS 5' END, bound.body);
        EXECUTE format('COMMENT ON FUNCTION dbo.%s(%s) IS %L',
                       bound.name, bound.arguments, bound.comment);
    END LOOP;
END
$$;
COMMENT ON FUNCTION htm_skyserver_bind_regions(regclass, name, name, name, text) IS
    'Creates fRegionsContainingPointEq, fRegionsIntersectingString, fInFootprintEq and their '
    'relatives in dbo, over a table of footprints. By default the id is its column regionid or id, '
    'the region its one htm_region column, and the type its column type or name. The survey''s '
    'footprint is the rows of footprint_type, or all rows. The functions run with their caller''s '
    'rights.';
