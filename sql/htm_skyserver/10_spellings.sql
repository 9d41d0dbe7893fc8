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
