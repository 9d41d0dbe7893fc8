# PostgreSQL with the extensions htm, htm_skyserver and htm_q3c. From the top of the repository:
#     docker build -f extension/Dockerfile .
ARG PG_VERSION=18

FROM postgres:${PG_VERSION} AS build
RUN apt-get update \
    && apt-get install -y --no-install-recommends gcc libc6-dev make "postgresql-server-dev-$PG_MAJOR"
COPY htmcore/native /source/htmcore/native
COPY extension /source/extension
COPY sql /source/sql
RUN make -C /source/extension install DESTDIR=/staged

FROM postgres:${PG_VERSION}
COPY --from=build /staged/ /
RUN echo 'CREATE EXTENSION htm_skyserver CASCADE;' > /docker-entrypoint-initdb.d/htm.sql
