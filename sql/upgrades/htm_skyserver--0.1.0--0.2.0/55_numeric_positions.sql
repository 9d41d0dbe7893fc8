-- These spellings follow their originals, which now take a numeric position of any size.

ALTER FUNCTION dbo.fHtmEq(float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION dbo.fHtmLatLon(float8, float8) SUPPORT _htm_position_support;
