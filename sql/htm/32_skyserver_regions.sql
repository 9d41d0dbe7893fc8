-- SkyServer's Spherical library. NULL is the empty region, and a bit is an integer.
-- A plain form and its ...Advanced form share one C function, which counts its arguments.

CREATE FUNCTION fGetVersions()
RETURNS TABLE (AssemblyName text, Version text, Debuggable integer, JitOptimized integer)
LANGUAGE sql STABLE PARALLEL SAFE ROWS 1
BEGIN ATOMIC
    SELECT extname::text, extversion, 0, 1 FROM pg_catalog.pg_extension WHERE extname = 'htm';
END;
COMMENT ON FUNCTION fGetVersions() IS
    'The library''s name and version, as one row.';

CREATE FUNCTION fGetVersion() RETURNS text
LANGUAGE sql STABLE PARALLEL SAFE
RETURN (SELECT AssemblyName || ' ' || Version FROM fGetVersions());
COMMENT ON FUNCTION fGetVersion() IS
    'The library''s name and version.';

CREATE FUNCTION fSimplifyString(region_string text) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifystring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyString(text) IS
    'The region that a region string describes, as disjoint convexes. Bad text is an error.';

CREATE FUNCTION fSimplifyStringAdvanced(
    region_string text, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifystring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyStringAdvanced(text, integer, integer, integer, integer) IS
    'fSimplifyString with only the steps whose bit is 1. Without convex_disjoint the result is '
    'not simplified.';

CREATE FUNCTION fSimplifyBinary(region htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifybinary'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyBinary(htm_region) IS
    'The region as disjoint convexes with no needless halfspaces.';

CREATE FUNCTION fSimplifyBinaryAdvanced(
    region htm_region, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifybinary'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fSimplifyBinaryAdvanced(htm_region, integer, integer, integer, integer) IS
    'fSimplifyBinary with only the steps whose bit is 1. Without convex_disjoint the result is '
    'not simplified.';

CREATE FUNCTION fSimplifyQuery(query text) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifyquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fSimplifyQuery(text) IS
    'The simplified region whose halfspaces a query gives as (convex id, x, y, z, c). The query '
    'runs with the caller''s rights, and can only read.';

CREATE FUNCTION fSimplifyQueryAdvanced(
    query text, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplifyquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fSimplifyQueryAdvanced(text, integer, integer, integer, integer) IS
    'fSimplifyQuery with only the steps whose bit is 1. Without convex_disjoint the result is not'
    ' simplified.';

CREATE FUNCTION fSimplify(regionid bigint) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplify'
LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 1000;
COMMENT ON FUNCTION fSimplify(bigint) IS
    'The simplified region with this id in the table HalfSpace (regionid, convexid, x, y, z, c), '
    'which is on the search path or in the schema dbo. Neighbouring convexes are not unified.';

CREATE FUNCTION fSimplifyAdvanced(
    regionid bigint, simple_simplify integer, convex_eliminate integer, convex_disjoint integer,
    convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fsimplify'
LANGUAGE c STABLE STRICT PARALLEL RESTRICTED COST 1000;
COMMENT ON FUNCTION fSimplifyAdvanced(bigint, integer, integer, integer, integer) IS
    'fSimplify with only the steps whose bit is 1. Without convex_disjoint the result is not '
    'simplified.';

CREATE FUNCTION fConvexAddHalfspace(
    region htm_region, convex integer, x float8, y float8, z float8, c float8
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fconvexaddhalfspace'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 20;
COMMENT ON FUNCTION fConvexAddHalfspace(htm_region, integer, float8, float8, float8, float8) IS
    'The region with the halfspace (x, y, z) . p >= c added to one convex, counted from 0. NULL '
    'starts a region, and the number after the last convex starts a convex. The result is not '
    'simplified.';

CREATE FUNCTION fUnion(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funion'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fUnion(htm_region, htm_region) IS
    'The points in either region.';

CREATE FUNCTION fUnionAdvanced(a htm_region, b htm_region, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funion'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fUnionAdvanced(htm_region, htm_region, integer) IS
    'fUnion, which joins neighbouring convexes only if the bit is 1.';

CREATE FUNCTION fIntersect(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersect'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fIntersect(htm_region, htm_region) IS
    'The points in both regions.';

CREATE FUNCTION fIntersectAdvanced(a htm_region, b htm_region, convex_unify integer)
RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersect'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fIntersectAdvanced(htm_region, htm_region, integer) IS
    'fIntersect, which joins neighbouring convexes only if the bit is 1.';

CREATE FUNCTION fDiff(a htm_region, b htm_region) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fdiff'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fDiff(htm_region, htm_region) IS
    'The points in the first region and not in the second.';

CREATE FUNCTION fDiffAdvanced(
    a htm_region, b htm_region, simple_simplify integer, convex_eliminate integer,
    convex_disjoint integer, convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fdiff'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fDiffAdvanced(htm_region, htm_region, integer, integer, integer, integer) IS
    'fDiff, which joins neighbouring convexes only if convex_unify is 1. The result is always '
    'simplified.';

CREATE FUNCTION fUnionQuery(query text, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_funionquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fUnionQuery(text, integer) IS
    'The union of the regions that a query gives. The query runs with the caller''s rights, and '
    'can only read.';

CREATE FUNCTION fIntersectQuery(query text, convex_unify integer) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fintersectquery'
LANGUAGE c VOLATILE STRICT PARALLEL UNSAFE COST 1000;
COMMENT ON FUNCTION fIntersectQuery(text, integer) IS
    'The intersection of the regions that a query gives; a NULL row makes it empty. The query '
    'runs with the caller''s rights, and can only read.';

CREATE FUNCTION fGrow(region htm_region, degrees float8) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrow'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrow(htm_region, float8) IS
    'The region with the radius of every halfspace changed by an angle in degrees. Corners stay '
    'sharp; htm_buffer is the true offset.';

CREATE FUNCTION fGrowAdvanced(
    region htm_region, degrees float8, simple_simplify integer, convex_eliminate integer,
    convex_disjoint integer, convex_unify integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrow'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrowAdvanced(htm_region, float8, integer, integer, integer, integer) IS
    'fGrow with only the steps whose bit is 1. Without convex_disjoint the result is not '
    'simplified.';

CREATE FUNCTION fGrowArc(
    degrees float8, sx float8, sy float8, sz float8, sNorm integer, mx float8, my float8, mz float8,
    mNorm integer, ex float8, ey float8, ez float8, eNorm integer
) RETURNS htm_region
AS 'MODULE_PATHNAME', 'pghtm_fgrowarc'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fGrowArc(
    float8, float8, float8, float8, integer, float8, float8, float8, integer, float8, float8,
    float8, integer
) IS
    'The points within an angle in degrees of the arc from a start, through a middle point, to an'
    ' end. Vectors are normalised whatever the bits say.';

CREATE FUNCTION fGetArea(region htm_region) RETURNS float8
AS 'MODULE_PATHNAME', 'pghtm_fgetarea'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE;
COMMENT ON FUNCTION fGetArea(htm_region) IS
    'The area in square degrees. NULL for a region that is empty or not simplified.';

CREATE FUNCTION fGetRegionString(region htm_region) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fgetregionstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fGetRegionString(htm_region) IS
    'The region as REGION CONVEX x y z c ..., a halfspace to a line. It reads back to within '
    'rounding, and the cast to text bit for bit.';

CREATE FUNCTION fGetRegionStringBin(region htm_region) RETURNS bytea
AS 'MODULE_PATHNAME', 'pghtm_fgetregionstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fGetRegionStringBin(htm_region) IS
    'fGetRegionString as ASCII bytes.';

CREATE FUNCTION fRegionContainsXYZ(region htm_region, x float8, y float8, z float8) RETURNS integer
AS 'MODULE_PATHNAME', 'pghtm_fregioncontainsxyz'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 5;
COMMENT ON FUNCTION fRegionContainsXYZ(htm_region, float8, float8, float8) IS
    '1 if the region holds the direction or has it on its boundary, and otherwise 0, also for '
    'NULL.';

CREATE FUNCTION fGetHalfspaces(region htm_region)
RETURNS TABLE (ConvexID integer, HalfspaceID integer, X float8, Y float8, Z float8, C float8)
AS 'MODULE_PATHNAME', 'pghtm_fgethalfspaces'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 20 ROWS 10;
COMMENT ON FUNCTION fGetHalfspaces(htm_region) IS
    'The halfspaces of each convex, numbered from 0.';

CREATE FUNCTION fGetConvexes(region htm_region)
RETURNS TABLE (ConvexID integer, RegionBinary htm_region)
AS 'MODULE_PATHNAME', 'pghtm_fgetconvexes'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 3;
COMMENT ON FUNCTION fGetConvexes(htm_region) IS
    'Each convex as a region of its own, numbered from 0.';

CREATE FUNCTION fGetPatches(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, RA float8, "dec" float8, Radius float8, X float8, Y float8,
    Z float8, C float8, HtmID bigint, Area float8, ConvexString bytea
)
AS 'MODULE_PATHNAME', 'pghtm_fgetpatches'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 3;
COMMENT ON FUNCTION fGetPatches(htm_region) IS
    'A row for each loop that bounds a convex, with its bounding circle (Radius in arcminutes, '
    'HtmID of the centre) and its area in square degrees. A hole has a negative area, and the '
    'outside of its bounding circle.';

CREATE FUNCTION fGetArcs(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, ArcID integer, X float8, Y float8, Z float8, C float8,
    X1 float8, Y1 float8, Z1 float8, RA1 float8, Dec1 float8, X2 float8, Y2 float8, Z2 float8,
    RA2 float8, Dec2 float8, Draw integer, Length float8
)
AS 'MODULE_PATHNAME', 'pghtm_fgetarcs'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 10;
COMMENT ON FUNCTION fGetArcs(htm_region) IS
    'The arcs of each patch, in order, with their halfspace, their ends and their length in '
    'radians. A full circle is one arc with equal ends.';

CREATE FUNCTION fGetOutlineArcs(region htm_region)
RETURNS TABLE (
    ConvexID integer, PatchID integer, ArcID integer, X float8, Y float8, Z float8, C float8,
    X1 float8, Y1 float8, Z1 float8, RA1 float8, Dec1 float8, X2 float8, Y2 float8, Z2 float8,
    RA2 float8, Dec2 float8, Draw integer, Length float8
)
AS 'MODULE_PATHNAME', 'pghtm_fgetoutlinearcs'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200 ROWS 10;
COMMENT ON FUNCTION fGetOutlineArcs(htm_region) IS
    'As fGetArcs, without the edges that convexes share. ConvexID is -1, and PatchID numbers the '
    'loops.';

CREATE FUNCTION fHtmRegionToTable(region_string text)
RETURNS TABLE (convexID bigint, halfspaceID bigint, x float8, y float8, z float8, D float8)
AS 'MODULE_PATHNAME', 'pghtm_fhtmregiontotable'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 100 ROWS 10;
COMMENT ON FUNCTION fHtmRegionToTable(text) IS
    'The halfspaces of a region string in the order of the text, numbered from 0 and not '
    'simplified.';

CREATE FUNCTION fHtmRegionToNormalFormString(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmregiontonormalformstring'
LANGUAGE c IMMUTABLE STRICT PARALLEL SAFE COST 200;
COMMENT ON FUNCTION fHtmRegionToNormalFormString(text) IS
    'The simplified region as one line of REGION CONVEX CARTESIAN x y z c ..., with 15 decimals.';

CREATE FUNCTION fHtmCoverRegionError(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmcoverregionerror'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fHtmCoverRegionError(text) IS
    'OK if the text is a valid region string, and otherwise what is wrong with it, and where.';

CREATE FUNCTION fHtmRegionError(region_string text) RETURNS text
AS 'MODULE_PATHNAME', 'pghtm_fhtmcoverregionerror'
LANGUAGE c IMMUTABLE PARALLEL SAFE COST 100;
COMMENT ON FUNCTION fHtmRegionError(text) IS
    'An older name of fHtmCoverRegionError.';
