\echo Use "CREATE EXTENSION htm_skyserver" to load this file. \quit

-- Declares each function of the SkyServer tier again under SkyServer's other spellings:
-- dbo.fName for all, and sph.fName and dbo.fSphName for the Spherical library. A copy has the same
-- C symbol, options and comment, so the planner treats it like the original.

DO $$
DECLARE
    script_search_path text := pg_catalog.current_setting('search_path');
    wanted_schema text;
    spelling record;
BEGIN
    -- So that no user's object is called, and definitions name every object with its schema.
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);

    -- A schema that exists is used, and stays its owner's.
    FOREACH wanted_schema IN ARRAY ARRAY['dbo', 'sph'] LOOP
        IF to_regnamespace(wanted_schema) IS NULL THEN
            EXECUTE format('CREATE SCHEMA %I', wanted_schema);
            EXECUTE format('GRANT USAGE ON SCHEMA %I TO PUBLIC', wanted_schema);
            EXECUTE format('COMMENT ON SCHEMA %I IS %L', wanted_schema,
                           'SkyServer''s spellings of the functions of the extension htm.');
        END IF;
    END LOOP;

    FOR spelling IN
        SELECT format('%I.%I', target.schema_name, target.name) AS name,
               substr(definition, strpos(definition, source_name) + length(source_name)) AS rest,
               pg_get_function_identity_arguments(p.oid) AS arguments,
               obj_description(p.oid, 'pg_proc') AS comment
        FROM pg_extension e
        JOIN pg_depend d ON d.refclassid = 'pg_extension'::regclass AND d.refobjid = e.oid
                        AND d.classid = 'pg_proc'::regclass AND d.deptype = 'e'
        JOIN pg_proc p ON p.oid = d.objid
        JOIN pg_namespace n ON n.oid = p.pronamespace
        JOIN pg_type t ON t.typname = 'htm_region' AND t.typnamespace = e.extnamespace
        CROSS JOIN LATERAL (
            SELECT p.proname ~ '^f(get|simplify|convex|union|intersect|diff|grow|regioncontains)'
        ) AS kind (is_spherical)
        CROSS JOIN LATERAL (
            VALUES ('dbo', p.proname::text, true),
                   ('sph', p.proname, is_spherical),
                   ('dbo', 'fsph' || substr(p.proname, 2), is_spherical)
        ) AS target (schema_name, name, is_wanted)
        CROSS JOIN LATERAL (
            SELECT CASE p.prokind WHEN 'f' THEN pg_get_functiondef(p.oid) END,
                   format('%I.%I', n.nspname, p.proname)
        ) AS source (definition, source_name)
        WHERE e.extname = 'htm' AND p.proname LIKE 'f%' AND target.is_wanted
          -- Not a function that the owner of a trusted extension has added to it.
          AND p.proowner = t.typowner AND NOT p.prosecdef
          -- Where htm itself lives in dbo or sph, that spelling exists.
          AND (target.schema_name, target.name) <> (n.nspname, p.proname)
        ORDER BY p.oid, 1
    LOOP
        EXECUTE 'CREATE FUNCTION ' || spelling.name || spelling.rest;
        EXECUTE format('COMMENT ON FUNCTION %s(%s) IS %L',
                       spelling.name, spelling.arguments, spelling.comment);
    END LOOP;
    PERFORM set_config('search_path', script_search_path, true);
END
$$;

-- SkyServer's catalogue functions, generated for a table of the user's choice. They are plain SQL,
-- so the planner inlines them, and they run with their caller's privileges.

CREATE FUNCTION _htm_bound_columns(catalog regclass, ra_column name, dec_column name, columns name[])
RETURNS TABLE (place bigint, column_name name, column_type text, expression text)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 10 SET search_path = pg_catalog, pg_temp AS $$
    WITH own AS (
        SELECT attnum, attname, format_type(atttypid, atttypmod) AS type
        FROM pg_attribute WHERE attrelid = catalog AND attnum > 0 AND NOT attisdropped
    ), object_id AS (
        SELECT attname FROM own
        LEFT JOIN pg_constraint ON conrelid = catalog AND contype = 'p' AND conkey = ARRAY[attnum]
        WHERE lower(attname) IN ('objid', 'id') OR conrelid IS NOT NULL
        ORDER BY lower(attname) <> 'objid', conrelid IS NULL LIMIT 1
    ), chosen (place, attname, alias) AS (
        SELECT place, attname, attname FROM unnest(columns) WITH ORDINALITY AS c (attname, place)
        UNION ALL
        SELECT 0, attname, 'objid' FROM object_id WHERE columns IS NULL
        UNION ALL
        SELECT place, attname, usual
        FROM unnest('{run,camcol,field,rerun,type}'::name[]) WITH ORDINALITY AS c (usual, place)
        JOIN own ON lower(attname) = usual WHERE columns IS NULL AND EXISTS (SELECT FROM object_id)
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
COMMENT ON FUNCTION _htm_bound_columns(regclass, name, name, name[]) IS
'Internal: the result columns of the functions that htm_skyserver_bind makes.';

CREATE FUNCTION _htm_bind_function(
    function_name text, parameters text[], result text, rows_expected integer, body text, purpose text)
RETURNS regprocedure
LANGUAGE plpgsql VOLATILE SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    signature text := format('%s(%s)', function_name,
        array_to_string(array_fill('float8'::text, ARRAY[cardinality(parameters)]), ', '));
    definition text := format(
        'CREATE OR REPLACE FUNCTION %s(%s float8) RETURNS %s LANGUAGE sql STABLE PARALLEL SAFE %s AS %L',
        function_name, array_to_string(parameters, ' float8, '), result, 'ROWS ' || rows_expected, body);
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

CREATE FUNCTION htm_skyserver_bind(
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
    first_type text;
    first_selected text;
    form record;
    distance text;
    source text;
    prefix text := lower(object_name);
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
    SELECT string_agg(format('%I %s', column_name, column_type), ', ' ORDER BY place),
           string_agg(expression, ', ' ORDER BY place),
           (array_agg(column_type ORDER BY place))[1], (array_agg(expression ORDER BY place))[1]
    INTO declared, selected, first_type, first_selected
    FROM @extschema@._htm_bound_columns(catalog, ra_column, dec_column, columns);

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
        source := source || ' ORDER BY ' || distance;

        RETURN NEXT @extschema@._htm_bind_function(
            format('%I.%I', target_schema, 'fgetnearby' || prefix || form.suffix), form.parameters,
            format('TABLE (%s, distance float8)', declared), 100,
            format('SELECT %s, 60 * %s %s', selected, distance, source),
            format('The rows of %s nearer than the radius, nearest first; arcminutes.', catalog));
        RETURN NEXT @extschema@._htm_bind_function(
            format('%I.%I', target_schema, 'fgetnearest' || prefix || form.suffix), form.parameters,
            format('TABLE (%s, distance float8)', declared), 1,
            format('SELECT %s, 60 * %s %s LIMIT 1', selected, distance, source),
            format('The nearest row of %s, if one is nearer than the radius; arcminutes.', catalog));
        IF form.suffix = 'eq' THEN
            -- This one is not inlined, so the search would take a row's position for a constant.
            RETURN NEXT @extschema@._htm_bind_function(
                format('%I.%I', target_schema, 'fgetnearest' || prefix || 'ideq'), form.parameters,
                first_type, NULL::integer,
                format('SELECT CASE WHEN %s.htm_id($1, $2) IS NOT NULL THEN (SELECT %s %s LIMIT 1) END',
                       htm, first_selected, source),
                format('The id of the nearest row of %s within the radius, or NULL.', catalog));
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
            form.parameters, format('TABLE (%s)', declared), 1000,
            format('SELECT %1$s FROM %2$s t WHERE %3$s.htm_in_region(%4$s%5$s, %3$s.htm_radec_box(%6$s, %7$s))'
                   ' AND t.%8$I NOT IN (%6$s) AND t.%9$I NOT IN (%7$s)',
                   selected, catalog, htm, leading_id, point, form.meridians, form.parallels,
                   ra_column, dec_column),
            format('The rows of %s strictly between two meridians and two parallels.', catalog));
    END LOOP;
END
$$;
COMMENT ON FUNCTION htm_skyserver_bind(regclass, name, name, name, name[], text, name) IS
'Creates fGetNearbyObjEq, fGetNearestObjEq, fGetObjFromRect, fGetObjFromRectEq, their XYZ and LatLon forms and fGetNearestObjIdEq for a table or view, and lists them. object_name replaces "Obj". htmid_column names a column of legacy ids. The results hold `columns` (by default objID and SkyServer''s others, where the table has them), then cx, cy, cz, htmID and distance.';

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
