-- What ADQL's translator needs for the IVOA's functions, where one expression will not do.

CREATE FUNCTION _htm_healpix_center("order" integer, cell bigint) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    side bigint := 1::bigint << "order";
    face integer;
    x bigint := 0;
    y bigint := 0;
    ring bigint;    -- counted from the north pole
    quarter bigint; -- the cells in a quarter of that ring
    latitude float8;
    longitude float8;
BEGIN
    IF "order" NOT BETWEEN 0 AND 29 OR cell >> (2 * least(greatest("order", 0), 29)) NOT BETWEEN 0 AND 11
    THEN
        RAISE invalid_parameter_value
            USING MESSAGE = format('HEALPix has no cell %s at order %s', cell, "order");
    END IF;
    face := cell >> (2 * "order");
    FOR place IN 0 .. "order" - 1 LOOP
        x := x | (((cell >> (2 * place)) & 1) << place);
        y := y | (((cell >> (2 * place + 1)) & 1) << place);
    END LOOP;
    ring := (face / 4 + 2) * side - x - y - 1;
    quarter := least(ring, side, 4 * side - ring);
    IF quarter < side THEN
        latitude := sign(2 * side - ring) * (90 - 2 * degrees(asin(quarter / (side * sqrt(6::float8)))));
    ELSE
        latitude := degrees(asin((2 * side - ring) / (1.5::float8 * side)));
    END IF;
    longitude := 45 * (2 * (face % 4) + (face / 4 <> 1)::integer + (x - y)::float8 / quarter);
    RETURN ARRAY[longitude + 360 * (longitude < 0)::integer, latitude];
END
$$;
COMMENT ON FUNCTION _htm_healpix_center(integer, bigint) IS
    'For ADQL: {lon, lat} of the centre of a NESTED cell.';

-- Uniform motion in space, as in section 1.5.5 of the first volume of the Hipparcos Catalogue.
CREATE FUNCTION _htm_epoch_prop(
    ra_deg float8, dec_deg float8, parallax_mas float8, pm_ra_mas_yr float8, pm_dec_mas_yr float8,
    velocity_km_s float8, years float8) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE AS $$
DECLARE
    mas CONSTANT float8 := pi() / 648e6;
    au_km_yr_s CONSTANT float8 := 4.740470463533348;
    -- The axes point to the first position, to its east and to its north. Rates are radians a year.
    east float8 := coalesce(nullif(pm_ra_mas_yr, 'NaN'), 0) * mas;
    north float8 := coalesce(nullif(pm_dec_mas_yr, 'NaN'), 0) * mas;
    outward float8 := coalesce(nullif(velocity_km_s * parallax_mas, 'NaN'), 0) / au_km_yr_s * mas;
    along float8 := 1 + outward * years;
    distance float8 := sqrt(along ^ 2 + (east ^ 2 + north ^ 2) * years ^ 2);
    -- The velocity and the new position, with x in the first meridian and z to the pole.
    vx float8 := outward * cosd(dec_deg) - north * sind(dec_deg);
    vz float8 := outward * sind(dec_deg) + north * cosd(dec_deg);
    x float8 := cosd(dec_deg) + vx * years;
    y float8 := east * years;
    z float8 := sind(dec_deg) + vz * years;
    turn float8 := atan2(y, x);
    latitude float8 := atan2(z, sqrt(x ^ 2 + y ^ 2));
    level float8 := vx * cos(turn) + east * sin(turn);
    longitude float8 := ra_deg + degrees(turn);
BEGIN
    IF longitude IS NULL OR NOT abs(dec_deg) <= 90 THEN
        RETURN NULL;
    END IF;
    RETURN ARRAY[
        longitude - 360 * floor(longitude / 360),
        degrees(latitude),
        parallax_mas / distance,
        (east * cos(turn) - vx * sin(turn)) / distance / mas,
        (vz * cos(latitude) - level * sin(latitude)) / distance / mas,
        CASE WHEN velocity_km_s IS NOT NULL THEN coalesce(
            (level * cos(latitude) + vz * sin(latitude)) / mas * au_km_yr_s / nullif(parallax_mas, 0),
            velocity_km_s) END];
END
$$;
COMMENT ON FUNCTION _htm_epoch_prop(float8, float8, float8, float8, float8, float8, float8) IS
    'For ADQL: the first six arguments after some years. A motion that is NULL or NaN counts as zero.';

CREATE FUNCTION _htm_from_icrs(turn float8[], ra_deg float8, dec_deg float8) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
DECLARE
    a float8 := cosd(dec_deg) * cosd(ra_deg);
    b float8 := cosd(dec_deg) * sind(ra_deg);
    c float8 := sind(dec_deg);
    x float8 := turn[1] * a + turn[4] * b + turn[7] * c;
    y float8 := turn[2] * a + turn[5] * b + turn[8] * c;
    z float8 := turn[3] * a + turn[6] * b + turn[9] * c;
    scale float8 := 1 - (turn[10] * x + turn[11] * y + turn[12] * z);
    longitude float8;
BEGIN
    x := x * scale + turn[10];
    y := y * scale + turn[11];
    z := z * scale + turn[12];
    longitude := degrees(atan2(y, x));
    RETURN CASE WHEN abs(dec_deg) <= 90 THEN ARRAY[
        longitude + 360 * (longitude < 0)::integer, degrees(atan2(z, sqrt(x ^ 2 + y ^ 2)))] END;
END
$$;
COMMENT ON FUNCTION _htm_from_icrs(float8[], float8, float8) IS
    'For ADQL: {lon, lat} in a frame, given its matrix to ICRS row by row and then its aberration.';

CREATE FUNCTION _htm_histogram_step(counts float8[], bin integer, bins integer) RETURNS float8[]
LANGUAGE plpgsql IMMUTABLE STRICT PARALLEL SAFE AS $$
BEGIN
    IF bins NOT BETWEEN 1 AND 100000 OR bin NOT BETWEEN 0 AND bins + 1 THEN
        RAISE invalid_parameter_value USING MESSAGE = 'a histogram has from 1 to 100000 bins';
    END IF;
    IF cardinality(counts) = 0 THEN
        counts := array_fill(0, ARRAY[bins + 2]);
    END IF;
    counts[bin + 1] := counts[bin + 1] + 1;
    RETURN counts;
END
$$;
COMMENT ON FUNCTION _htm_histogram_step(float8[], integer, integer) IS 'Counts one row.';

CREATE AGGREGATE _htm_histogram(bin integer, bins integer)
    (SFUNC = _htm_histogram_step, STYPE = float8[], INITCOND = '{}', PARALLEL = SAFE);
COMMENT ON AGGREGATE _htm_histogram(integer, integer) IS
    'For ADQL: the number of rows in each bin, as width_bucket numbers them.';
