"""The definitions of the extensions' objects, in a form that two databases can compare."""

# Each member of the two extensions, with all that defines it and none of its oids.
DESCRIBE = """
SELECT pg_describe_object(classid, objid, 0), obj_description(objid, classid::regclass::name),
    (SELECT CASE WHEN prokind = 'a' THEN (
                SELECT ROW(aggtransfn, aggfinalfn, aggcombinefn, aggserialfn, aggdeserialfn,
                    aggtranstype::regtype, aggtransspace, agginitval, proparallel)::text
                FROM pg_aggregate WHERE aggfnoid = p.oid)
            ELSE pg_get_functiondef(oid) END || ROW(proacl, proowner::regrole)::text
        FROM pg_proc p WHERE classid = tableoid AND oid = objid),
    (SELECT ROW(oprcode, oprcom::regoperator, oprnegate::regoperator, oprrest, oprjoin,
            oprcanmerge, oprcanhash)::text
        FROM pg_operator WHERE classid = tableoid AND oid = objid),
    (SELECT ROW(typinput, typoutput, typreceive, typsend, typanalyze, typstorage, typalign)::text
        FROM pg_type WHERE classid = tableoid AND oid = objid),
    (SELECT ROW(castfunc::regprocedure, castcontext, castmethod)::text
        FROM pg_cast WHERE classid = tableoid AND oid = objid),
    (SELECT ROW(opcintype::regtype, opckeytype::regtype, opcdefault)::text
        FROM pg_opclass WHERE classid = tableoid AND oid = objid),
    (SELECT ROW(relkind, relacl, pg_get_viewdef(oid), ARRAY(
                SELECT ROW(attname, atttypid::regtype, attnotnull) FROM pg_attribute
                WHERE attrelid = objid AND NOT attisdropped ORDER BY attnum))::text
        FROM pg_class WHERE classid = tableoid AND oid = objid),
    ARRAY(SELECT pg_describe_object(tableoid, oid, 0) FROM pg_amop
            WHERE classid = 'pg_opfamily'::regclass AND amopfamily = objid
        UNION SELECT pg_describe_object(tableoid, oid, 0) FROM pg_amproc
            WHERE classid = 'pg_opfamily'::regclass AND amprocfamily = objid ORDER BY 1)::text
FROM pg_depend
WHERE deptype = 'e' AND refobjid IN (SELECT oid FROM pg_extension WHERE extname LIKE 'htm%')
"""
