-- Keeping a stored id column true

CREATE FUNCTION htm_set_id() RETURNS trigger
    AS 'MODULE_PATHNAME', 'pghtm_set_id' LANGUAGE C VOLATILE PARALLEL UNSAFE;
COMMENT ON FUNCTION htm_set_id() IS
    'Trigger that keeps an id column true. Fire it BEFORE INSERT OR UPDATE, FOR EACH ROW, WHEN (NEW.htmid IS DISTINCT FROM htm_id(NEW.ra, NEW.dec)): it sets the column on the left of that clause to the expression on the right. Where the id is the partition key, an inserted row is sent on to its partition.';

CREATE FUNCTION _htm_rewrite(catalog regclass, ra_column name, dec_column name, id_column name)
    RETURNS bigint
    AS 'MODULE_PATHNAME', 'pghtm_rewrite' LANGUAGE C VOLATILE STRICT PARALLEL UNSAFE;
COMMENT ON FUNCTION _htm_rewrite(regclass, name, name, name) IS
    'Fills a table''s id column and stores its rows in id order, under an exclusive lock; returns their count. For the table''s owner, through htmcore backfill --mode rewrite.';
