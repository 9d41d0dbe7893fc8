-- These spellings follow their originals, which now use the index.

ALTER FUNCTION dbo.fDistanceEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION dbo.fDistanceArcMinEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
