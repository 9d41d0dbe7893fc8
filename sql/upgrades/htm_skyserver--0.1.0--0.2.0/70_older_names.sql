-- The dbo spellings of the functions that htm has gained, as a fresh install copies them.

DO $$
DECLARE
    script_search_path text := pg_catalog.current_setting('search_path');
    original record;
BEGIN
    PERFORM pg_catalog.set_config('search_path', 'pg_catalog, pg_temp', true);
    FOR original IN
        SELECT p.oid, proname, pg_get_functiondef(p.oid) AS definition
        FROM pg_extension e
        JOIN pg_depend ON refclassid = 'pg_extension'::regclass AND refobjid = e.oid AND deptype = 'e'
        JOIN pg_proc p ON classid = 'pg_proc'::regclass AND p.oid = objid
        JOIN pg_type t ON typname = 'htm_region' AND typnamespace = extnamespace
        WHERE extname = 'htm' AND proowner = typowner AND NOT prosecdef
          AND extnamespace <> 'dbo'::regnamespace AND proname IN (
        'fregionfuzz', 'fhtmlookup', 'fhtmlookupeq', 'fhtmlookupxyz', 'fhtmlookuperror', 'fhtmcover',
        'fhtmcovererror', 'fhtmtonormalform', 'fhtmtonormalformerror', 'fhtmtopoint', 'fhtmtovertices')
    LOOP
        EXECUTE 'CREATE FUNCTION dbo' ||
            substr(original.definition, strpos(original.definition, '.' || original.proname || '('));
        EXECUTE format('COMMENT ON FUNCTION dbo.%I(%s) IS %L', original.proname,
                       pg_get_function_identity_arguments(original.oid),
                       obj_description(original.oid, 'pg_proc'));
    END LOOP;
    PERFORM set_config('search_path', script_search_path, true);
END
$$;
