-- These spellings of a search use the index, so calling them must load the planner's hooks

ALTER FUNCTION fDistanceEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION fDistanceArcMinEq(float8, float8, float8, float8) SUPPORT _htm_position_support;
ALTER FUNCTION _htm_holds_point(htm_region, point) SUPPORT _htm_search_support;
ALTER FUNCTION _htm_point_within(point, htm_region) SUPPORT _htm_search_support;
