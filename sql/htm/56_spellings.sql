-- These distances use the index too, so calling them must load the planner's hooks.

ALTER FUNCTION fDistanceEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION fDistanceArcMinEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
