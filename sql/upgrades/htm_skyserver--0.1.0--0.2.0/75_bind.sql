-- Binding keeps the key's name, and makes more of SkyServer's functions.

DROP FUNCTION _htm_bound_columns(regclass, name, name, name[]);

CREATE FUNCTION _htm_bound_columns(
    catalog regclass, ra_column name, dec_column name, columns name[], prefix text)
RETURNS TABLE (place bigint, column_name name, column_type text, expression text)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    WITH own AS (
        SELECT attnum, attname, format_type(atttypid, atttypmod) AS type
        FROM pg_attribute WHERE attrelid = catalog AND attnum > 0 AND NOT attisdropped
    ), object_id AS (
        SELECT attname FROM own
        LEFT JOIN pg_constraint ON conrelid = catalog AND contype = 'p' AND conkey = ARRAY[attnum]
        WHERE columns IS NULL
          AND (lower(attname) IN ('objid', 'id', regexp_replace(prefix, '(all)?$', 'id'))
               OR conrelid IS NOT NULL)
        ORDER BY lower(attname) <> regexp_replace(prefix, '(all)?$', 'id'),
                 lower(attname) <> 'objid', conrelid IS NULL LIMIT 1
    ), usual (place, alias) AS (
        SELECT place, alias
        FROM unnest('{run,camcol,field,rerun,type}'::name[]) WITH ORDINALITY AS c (alias, place)
        UNION ALL
        SELECT 20000 + place, alias
        FROM unnest('{mode,plate,mjd,fiberid,z,zerr,zwarning,scienceprimary}'::name[])
            WITH ORDINALITY AS c (alias, place)
        WHERE CASE alias WHEN 'mode' THEN prefix LIKE '%all' ELSE prefix LIKE 'specobj%' END
    ), chosen (place, attname, alias) AS (
        SELECT place, attname, attname FROM unnest(columns) WITH ORDINALITY AS c (attname, place)
        UNION ALL
        -- SkyServer's queries spell names in any case, and never quote them.
        SELECT 0, attname, lower(attname)::name FROM object_id
        UNION ALL
        SELECT 30000, coalesce((SELECT min(attname) FROM own WHERE lower(attname) = 'objid'), attname), 'objid'
        FROM object_id WHERE lower(attname) <> 'objid'
        UNION ALL
        SELECT place, own.attname, alias FROM usual JOIN own ON lower(attname) = alias
        JOIN object_id ON object_id.attname <> own.attname
        UNION ALL
        SELECT attnum, attname, attname FROM own
        WHERE columns IS NULL AND NOT EXISTS (SELECT FROM object_id)
    ), derived (place, alias, type, expression) AS (
        VALUES (10001, 'cx'::name, 'float8', 'cosd(t.%2$I) * cosd(t.%1$I)'),
               (10002, 'cy', 'float8', 'cosd(t.%2$I) * sind(t.%1$I)'),
               (10003, 'cz', 'float8', 'sind(t.%2$I)'),
               (10004, 'htmid', 'bigint', '%3$s.htm_id(t.%1$I, t.%2$I)')
    )
    SELECT place, alias, type, format('t.%I', attname)
    FROM chosen JOIN own USING (attname)
    WHERE lower(alias) NOT IN ('cx', 'cy', 'cz', 'htmid', 'distance')
    UNION ALL
    SELECT place, alias, coalesce(own.type, derived.type),
           CASE WHEN attname IS NOT NULL THEN format('t.%I', attname)
                ELSE format(expression, ra_column, dec_column,
                            (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'htm'))
           END
    FROM derived LEFT JOIN own ON lower(attname) = alias
$$;
COMMENT ON FUNCTION _htm_bound_columns(regclass, name, name, name[], text) IS
'Internal: the result columns of the functions that htm_skyserver_bind makes. Those from place 20000 on follow the distance.';

CREATE OR REPLACE FUNCTION _htm_bind_function(
    function_name text, parameters text[], result text, rows_expected integer, body text, purpose text)
RETURNS regprocedure
LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    -- A parameter is a float8, unless it names its type.
    declared text := (SELECT string_agg(p || CASE WHEN p LIKE '% %' THEN '' ELSE ' float8' END, ', ')
                      FROM unnest(parameters) AS p);
    signature text := format('%s(%s)', function_name, regexp_replace(declared, '\w+ (\w+)', '\1', 'g'));
    definition text := format(
        'CREATE OR REPLACE FUNCTION %s(%s) RETURNS %s LANGUAGE sql STABLE PARALLEL SAFE %s AS %L',
        function_name, declared, result, 'ROWS ' || rows_expected, body);
BEGIN
    BEGIN
        EXECUTE definition;
    EXCEPTION WHEN invalid_function_definition THEN
        -- An earlier binding had other columns. Views on it stop the drop, and are not lost.
        EXECUTE 'DROP FUNCTION IF EXISTS ' || signature;
        EXECUTE definition;
    END;
    EXECUTE format('COMMENT ON FUNCTION %s IS %L', signature, purpose);
    RETURN signature::regprocedure;
END
$$;
COMMENT ON FUNCTION _htm_bind_function(text, text[], text, integer, text, text) IS
'Internal: creates or replaces one function for htm_skyserver_bind.';

CREATE OR REPLACE FUNCTION htm_skyserver_bind(
    catalog regclass,
    ra_column name DEFAULT 'ra',
    dec_column name DEFAULT 'dec',
    htmid_column name DEFAULT NULL,
    columns name[] DEFAULT NULL,
    object_name text DEFAULT 'Obj',
    target_schema name DEFAULT 'dbo')
RETURNS SETOF regprocedure
LANGUAGE plpgsql VOLATILE ROWS 11 SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    htm text := (SELECT extnamespace::regnamespace FROM pg_extension WHERE extname = 'htm');
    missing name;
    point text;
    leading_id text;
    declared text;
    selected text;
    declared_last text;
    selected_last text;
    near text;
    kind record;
    first_type text;
    first_selected text;
    form record;
    distance text;
    source text;
    prefix text := lower(object_name);
    zoom_column name := (
        SELECT min(attname) FROM pg_attribute
        WHERE attrelid = catalog AND NOT attisdropped AND lower(attname) = 'zoom' AND prefix = 'frame');
    -- A template over x, y and z. The zero vector is an impossible position.
    dec_of constant text := 'CASE WHEN %1$s = 0 AND %2$s = 0 AND %3$s = 0 THEN ''NaN'' '
                            'ELSE atan2d(%3$s, sqrt(%1$s * %1$s + %2$s * %2$s)) END';
BEGIN
    IF num_nulls(catalog, ra_column, dec_column, object_name, target_schema) > 0 THEN
        RAISE null_value_not_allowed USING MESSAGE = 'only htmid_column and columns may be null';
    END IF;
    SELECT wanted INTO missing FROM unnest(ARRAY[ra_column, dec_column, htmid_column] || columns) AS wanted
    WHERE wanted IS NOT NULL AND NOT EXISTS (
        SELECT FROM pg_attribute
        WHERE attrelid = catalog AND attname = wanted AND attnum > 0 AND NOT attisdropped);
    IF FOUND THEN
        RAISE undefined_column USING MESSAGE = format('column "%s" of %s does not exist', missing, catalog),
            HINT = 'Name the columns with ra_column, dec_column, htmid_column and columns.';
    END IF;
    IF octet_length(prefix) > 45 THEN
        RAISE name_too_long USING MESSAGE = 'object_name is longer than 45 bytes';
    END IF;

    point := format('t.%I, t.%I', ra_column, dec_column);
    leading_id := CASE WHEN htmid_column IS NOT NULL THEN format('t.%I, ', htmid_column) END;
    SELECT string_agg(format('%I %s', column_name, column_type), ', ' ORDER BY place)
               FILTER (WHERE place < 20000),
           string_agg(expression, ', ' ORDER BY place) FILTER (WHERE place < 20000),
           string_agg(format(', %I %s', column_name, column_type), '' ORDER BY place)
               FILTER (WHERE place >= 20000),
           string_agg(', ' || expression, '' ORDER BY place) FILTER (WHERE place >= 20000),
           (array_agg(column_type ORDER BY place))[1], (array_agg(expression ORDER BY place))[1]
    INTO declared, selected, declared_last, selected_last, first_type, first_selected
    FROM @extschema@._htm_bound_columns(catalog, ra_column, dec_column, columns, prefix);

    FOR form IN
        SELECT * FROM (VALUES
            ('eq', '{ra_deg,dec_deg,radius_arcmin}'::text[], '$1, $2', '$3'),
            ('latlon', '{lat_deg,lon_deg,radius_arcmin}', '$2, $1', '$3'),
            ('xyz', '{x,y,z,radius_arcmin}',
             'atan2d($2, $1), ' || format(dec_of, '$1', '$2', '$3'), '$4')
        ) AS f (suffix, parameters, center, radius)
    LOOP
        distance := format('%s.htm_distance(%s, %s)', htm, point, form.center);
        source := format('FROM %s t WHERE %s < %s / 60', catalog, distance, form.radius);
        IF leading_id IS NOT NULL THEN
            source := source || format(' AND %s.htm_in_circle(%s%s, %s, greatest(%s, 0) / 60)',
                                       htm, leading_id, point, form.center, form.radius);
        END IF;
        near := source;
        source := source || ' ORDER BY ' || distance;

        RETURN NEXT @extschema@._htm_bind_function(
            format('%I.%I', target_schema, 'fgetnearby' || prefix || form.suffix), form.parameters,
            format('TABLE (%s, distance float8%s)', declared, declared_last), 100,
            format('SELECT %s, 60 * %s%s %s', selected, distance, selected_last, source),
            format('The rows of %s nearer than the radius, nearest first; arcminutes.', catalog));
        IF zoom_column IS NULL OR form.suffix <> 'eq' THEN
            RETURN NEXT @extschema@._htm_bind_function(
                format('%I.%I', target_schema, 'fgetnearest' || prefix || form.suffix), form.parameters,
                format('TABLE (%s, distance float8%s)', declared, declared_last), 1,
                format('SELECT %s, 60 * %s%s %s LIMIT 1', selected, distance, selected_last, source),
                format('The nearest row of %s, if one is nearer than the radius; arcminutes.', catalog));
        END IF;
        CONTINUE WHEN form.suffix <> 'eq';

        -- These are not inlined, so the search would take a row's position for a constant.
        FOR kind IN
            SELECT prefix || 'ideq' AS name, '{}'::text[] AS parameter, '' AS condition
            UNION ALL
            SELECT left(prefix, -3) || 'idalleq', '{}', '' WHERE prefix LIKE '%all'
            UNION ALL
            SELECT regexp_replace(prefix, 'all$', '') || 'ideq' || lower(attname),
                   ARRAY['wanted_' || lower(attname) || ' integer'], format(' AND t.%I = $4', attname)
            FROM pg_attribute JOIN pg_type ON pg_type.oid = atttypid
            WHERE attrelid = catalog AND NOT attisdropped AND typcategory = 'N'
              AND lower(attname) = CASE WHEN prefix LIKE '%all' THEN 'mode' ELSE 'type' END
        LOOP
            RETURN NEXT @extschema@._htm_bind_function(
                format('%I.%I', target_schema, 'fgetnearest' || kind.name),
                form.parameters || kind.parameter, first_type, NULL::integer,
                format('SELECT CASE WHEN %s.htm_id($1, $2) IS NOT NULL '
                       'THEN (SELECT %s %s%s ORDER BY %s LIMIT 1) END',
                       htm, first_selected, near, kind.condition, distance),
                format('The id of the nearest row of %s within the radius, or NULL.', catalog));
        END LOOP;

        -- A frame is listed once for each zoom, and the nearest is wanted however far it is.
        IF zoom_column IS NOT NULL THEN
            RETURN NEXT @extschema@._htm_bind_function(
                format('%I.fgetnearbyframeeq', target_schema), form.parameters || '{at_zoom integer}',
                format('TABLE (%s, distance float8%s)', declared, declared_last), 10,
                format('SELECT %s, 60 * %s%s %s AND t.%I = $4 ORDER BY %2$s',
                       selected, distance, selected_last, near, zoom_column),
                format('The frames of %s at a zoom that are nearer than the radius, nearest first.', catalog));
            RETURN NEXT @extschema@._htm_bind_function(
                format('%I.fgetnearestframeeq', target_schema), '{ra_deg,dec_deg,at_zoom integer}',
                format('TABLE (%s, distance float8%s)', declared, declared_last), 1,
                format('SELECT %s, 60 * %s%s FROM %s t WHERE t.%I = $3 AND %2$s IS NOT NULL '
                       'ORDER BY %2$s LIMIT 1', selected, distance, selected_last, catalog, zoom_column),
                format('The nearest frame of %s at a zoom.', catalog));
        END IF;
    END LOOP;

    FOR form IN
        SELECT * FROM (VALUES
            ('', '{ra1_deg,ra2_deg,dec1_deg,dec2_deg}'::text[], '$1, $2', '$3, $4'),
            ('eq', '{ra1_deg,dec1_deg,ra2_deg,dec2_deg}', '$1, $3', '$2, $4'),
            ('latlon', '{lat1_deg,lon1_deg,lat2_deg,lon2_deg}', '$2, $4', '$1, $3'),
            ('xyz', '{x1,y1,z1,x2,y2,z2}', 'atan2d($2, $1), atan2d($5, $4)',
             format(dec_of, '$1', '$2', '$3') || ', ' || format(dec_of, '$4', '$5', '$6'))
        ) AS f (suffix, parameters, meridians, parallels)
    LOOP
        RETURN NEXT @extschema@._htm_bind_function(
            format('%I.%I', target_schema, 'fget' || prefix || 'fromrect' || form.suffix),
            form.parameters, format('TABLE (%s%s)', declared, declared_last), 1000,
            format('SELECT %1$s FROM %2$s t WHERE %3$s.htm_in_region(%4$s%5$s, %3$s.htm_radec_box(%6$s, %7$s))'
                   ' AND t.%8$I NOT IN (%6$s) AND t.%9$I NOT IN (%7$s)',
                   concat(selected, selected_last), catalog, htm, leading_id, point, form.meridians, form.parallels,
                   ra_column, dec_column),
            format('The rows of %s strictly between two meridians and two parallels.', catalog));
    END LOOP;
END
$$;
COMMENT ON FUNCTION htm_skyserver_bind(regclass, name, name, name, name[], text, name) IS
'Creates fGetNearbyObjEq, fGetNearestObjEq, fGetObjFromRect, fGetObjFromRectEq, their XYZ and LatLon forms and fGetNearestObjIdEq for a table or view, and lists them. object_name replaces "Obj". htmid_column names a column of legacy ids. The results hold `columns` (by default the key and SkyServer''s others, where the table has them), then cx, cy, cz, htmID and distance. A key of another name comes last as objID too.';

CREATE OR REPLACE FUNCTION htm_skyserver_bind_regions(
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
