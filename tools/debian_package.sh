#!/bin/sh
# `build` makes the Debian packages in dist/debian, from a copy of the sources.
# `test` installs them in a throw-away root that has no Python, and uses the extensions there.
set -eu
cd "$(dirname "$0")/.."
packages=$PWD/dist/debian

build() {
    rm -rf "$packages"
    mkdir -p "$packages/htmcore"
    tar -c --exclude=extension/build --exclude='*.so' debian extension htmcore/native sql |
        tar -x -C "$packages/htmcore"
    (cd "$packages/htmcore" && pg_buildext updatecontrol && dpkg-buildpackage --build=binary --no-sign)
    rm -rf "$packages/htmcore"
}

# The server listens on a socket inside that root, and on no port.
SCRIPT='
set -eu
if dpkg-query --show | grep -E "^(lib)?python"; then echo "Python was installed" >&2; exit 1; fi
for bin in /usr/lib/postgresql/*/bin; do
    cd "$(mktemp -d)"
    $bin/initdb --no-sync --auth=trust data > /dev/null
    $bin/pg_ctl --silent -D data -l log -o "-k $PWD -c listen_addresses=" start
    status=0
    $bin/psql -h "$PWD" -v ON_ERROR_STOP=1 -f /check.sql || status=$?
    $bin/pg_ctl --silent -D data stop
    [ $status = 0 ]
done'

CHECK="
CREATE EXTENSION htm;
CREATE EXTENSION htm_skyserver;
CREATE EXTENSION htm_q3c;
CREATE TABLE stars AS SELECT i / 10.0::float8 AS ra, 0::float8 AS dec FROM generate_series(0, 3599) i;
CREATE INDEX ON stars (q3c_ang2ipix(ra, dec));
DO \$\$ BEGIN
    ASSERT (SELECT count(*) FROM stars WHERE htm_in_circle(ra, dec, 10, 0, 1.05)) = 21;
    ASSERT (SELECT count(*) FROM stars WHERE q3c_radial_query(ra, dec, 10, 0, 1.05)) = 21;
    ASSERT abs(dbo.fDistanceArcMinEq(10, 0, 11, 0) - 60) < 1e-9;
END \$\$;
SELECT extname, extversion, current_setting('server_version') AS server FROM pg_extension;"

check() {
    lintian --fail-on error,warning "$packages"/*.changes
    export SCRIPT CHECK
    set --
    for package in "$packages"/postgresql-*-htm_*.deb; do set -- "$@" "--include=$package"; done
    unshare --mount mmdebstrap --variant=apt --dpkgopt=force-unsafe-io "$@" \
        --hook-dir=/usr/share/mmdebstrap/hooks/file-mirror-automount \
        --essential-hook='mkdir -p "$1/etc/postgresql-common"' \
        --essential-hook='echo create_main_cluster = false > "$1/etc/postgresql-common/createcluster.conf"' \
        --customize-hook='printf %s "$CHECK" > "$1/check.sql"' \
        --customize-hook='chroot "$1" env LC_ALL=C.UTF-8 runuser -u postgres -- sh -c "$SCRIPT"' \
        "$(. /etc/os-release && echo "$VERSION_CODENAME")" /dev/null ${MIRROR:+"$MIRROR"}
}

case "${1:-}" in
build) build ;;
test) check ;;
*) echo "usage: $0 build|test" >&2; exit 2 ;;
esac
