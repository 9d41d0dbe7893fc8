"""An archive with some tables to publish and some to keep, and a service over it."""

import io
import threading
import time
from contextlib import contextmanager
from xml.etree import ElementTree

import httpx
import uvicorn
from astropy.io import votable

from htmcore.service import TapOptions, create_app, listen

NASTY = 'a,"b" <TD>&amp; ]]> \\ é\r\n\tz'
SETUP = r"""
SELECT setseed(0.5);
CREATE TABLE stars AS
    SELECT id, 5 + 10 * random() AS ra, 15 + 10 * random() AS dec,
           (CASE WHEN id % 7 > 0 THEN 20 * random() END)::real AS mag,
           (1::bigint << 62) + id AS source_id
    FROM generate_series(1, 20000) id;
ALTER TABLE stars ADD PRIMARY KEY (id);
CREATE INDEX ON stars (htm_id(ra, dec));
COMMENT ON TABLE stars IS 'Stars <b> & more';
COMMENT ON COLUMN stars.mag IS 'Brightness <in> "V" {ucd=phot.mag;em.opt.V} [mag]';

CREATE SCHEMA dr2;
CREATE TABLE dr2.stars AS SELECT id, ra, dec + 1e-4 AS dec FROM stars WHERE id <= 50;
CREATE TABLE dr2."Odd one" (
    "order" int REFERENCES stars, "end" smallint, "offset" numeric(6, 2), "B-V <""x"">" float8,
    note text, flag boolean, seen timestamp, day date, fluxes real[], kind regclass,
    moc int8multirange);
INSERT INTO dr2."Odd one" VALUES
    (1, 2, 3.25, 0.5, E'a,"b" <TD>&amp; ]]> \\ é\r\n\tz', true, '2020-01-02 03:04:05.5',
     '2021-03-04', '{1,2.5}', 'stars', htm_moc('3/5 4/200')),
    (2, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL);
CREATE TABLE dr2.parts (id int) PARTITION BY RANGE (id);
CREATE TABLE dr2.parts_low PARTITION OF dr2.parts DEFAULT;

CREATE SCHEMA ivoa;
CREATE TABLE ivoa.obscore AS
    SELECT 'image'::text AS dataproduct_type, 2 AS calib_level, 'survey'::text AS obs_collection,
           'obs' || id AS obs_id, 'ivo://example/obs?' || id AS obs_publisher_did,
           NULL::text AS access_url, NULL::text AS access_format, 1::bigint AS access_estsize,
           NULL::text AS target_name, ra AS s_ra, dec AS s_dec, 0.2::float8 AS s_fov,
           format('Circle ICRS %s %s 0.1', ra, dec) AS s_region, 1::float8 AS s_resolution,
           1::bigint AS s_xel1, 1::bigint AS s_xel2, 5e4::float8 AS t_min, 6e4::float8 AS t_max,
           1::float8 AS t_exptime, 1::float8 AS t_resolution, 1::bigint AS t_xel,
           4e-7::float8 AS em_min, 5e-7::float8 AS em_max, 1::float8 AS em_res_power,
           1::bigint AS em_xel, 'phot.flux'::text AS o_ucd, NULL::text AS pol_states,
           1::bigint AS pol_xel, NULL::text AS facility_name, NULL::text AS instrument_name
    FROM stars WHERE id <= 200;
CREATE INDEX ON ivoa.obscore USING gist (htm_footprint(s_region));

CREATE TABLE secret AS SELECT 1 AS id, 'hidden'::text AS word;
CREATE FUNCTION htm_peek() RETURNS text IMMUTABLE RETURN (SELECT word FROM secret);
ANALYZE;
"""
PUBLISHED = ["stars", "dr2", "ivoa.obscore"]
# It fails only after more than a batch of rows has gone out.
LATE_FAILURE = f"SELECT {'ra, ' * 19} 1 / (19000 - id) AS x FROM stars"
# Minutes of work, before any row.
ENDLESS = "SELECT COUNT(*) FROM stars a, stars b, stars c WHERE a.ra + b.ra + c.ra < 0"


class Client(httpx.Client):
    def sync(self, adql, files=None, **parameters):
        return self.post("sync", data={"LANG": "ADQL", "QUERY": adql, **parameters}, files=files)

    def table(self, adql, **parameters):
        response = self.sync(adql, **parameters)
        assert response.status_code == 200, response.text
        return votable.parse_single_table(io.BytesIO(response.content))

    def rows(self, adql, **parameters):
        return self.table(adql, **parameters).array.tolist()

    def refusal(self, adql, status=400, **parameters):
        response = self.sync(adql, **parameters)
        assert response.status_code == status, response.text
        [(value, message)] = statuses(response.content)
        assert value == "ERROR"
        return message

    def submit(self, adql, files=None, **parameters):
        """The job's path."""
        data = {"LANG": "ADQL", "QUERY": adql, "PHASE": "RUN", **parameters}
        response = self.post("async", data={k: v for k, v in data.items() if v}, files=files)
        assert response.status_code == 303, response.text
        return response.headers["location"].removeprefix(str(self.base_url))

    def await_phase(self, job, phase):
        eventually(lambda: self.get(f"{job}/phase").text == phase)

    @property
    def url(self):
        return str(self.base_url).rstrip("/")


def statuses(document):
    infos = ElementTree.fromstring(document).findall(".//{*}INFO")
    return [(info.get("value"), info.text) for info in infos]


def eventually(test, seconds=60):
    deadline = time.monotonic() + seconds
    while not test():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def running_queries(conn):
    query = """SELECT count(*) FROM pg_stat_activity WHERE application_name = 'htmcore web'
               AND state <> 'idle' AND query LIKE '%AS result%' AND datname = current_database()"""
    return conn.execute(query).fetchone()[0]


@contextmanager
def serving(dsn, job_folder, publish=PUBLISHED, app_options=None, **options):
    """Yields a client of a service that runs in a thread, on loopback."""
    tap = TapOptions(publish=publish, job_folder=job_folder, **options)
    app = create_app(dsn, tap=tap, **app_options or {})
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=2))
    with listen("127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/tap/"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            # Plain HTTP needs no certificates, which are slow to load.
            with Client(base_url=url, timeout=120, trust_env=False, verify=False) as client:
                eventually(lambda: server.started)
                yield client
        finally:
            server.should_exit = True
            thread.join()
