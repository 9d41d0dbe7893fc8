# Builds the extensions htm, htm_skyserver and htm_q3c for the server of PG_CONFIG:
#     make -C extension install PG_CONFIG=/usr/lib/postgresql/17/bin/pg_config
# htmcore/server/_compile.py builds the same sources with the same floating-point flags.
PG_CONFIG ?= pg_config

NATIVE = ../htmcore/native
CORE_OBJS = $(patsubst $(NATIVE)/%.c,build/core/%.o,$(sort $(shell find $(NATIVE) -name '*.c')))
GLUE_OBJS = $(patsubst ./%.c,build/glue/%.o,$(sort $(shell find . -name '*.c')))
OUR_HEADERS = $(shell find . $(NATIVE) -name '*.h')
HTM_VERSION := $(shell sed -n "s/^default_version = '\(.*\)'/\1/p" htm.control)

MODULE_big = htm
OBJS = $(GLUE_OBJS) $(CORE_OBJS)
EXTENSION = htm htm_skyserver htm_q3c
UPGRADES = $(patsubst ../sql/upgrades/%,build/%.sql,$(wildcard ../sql/upgrades/*--*))
INSTALLS = $(EXTENSION:%=build/%--$(HTM_VERSION).sql)
DATA_built = $(INSTALLS) $(UPGRADES)
PG_CPPFLAGS = -I$(NATIVE) -idirafter fallback
SHLIB_LINK = -lm

# The core gains nothing from JIT inlining, and bitcode would need clang.
override with_llvm = no

PGXS := $(shell $(PG_CONFIG) --pgxs)
ifeq ($(wildcard $(PGXS)),)
$(error PGXS was not found through $(PG_CONFIG): install the server's -dev package, or set PG_CONFIG)
endif
include $(PGXS)

# PGXS names the compiler that built the server, which conda's packages do not bring.
ifeq ($(shell command -v $(firstword $(CC))),)
CC = cc
endif

# The server's warning flags suit its own style and the compiler that built it, so ours replace
# them. No contraction, fast-math or -march: ids must have the same bits on every machine.
override CFLAGS := $(filter-out -W% -ffast-math -Ofast -march=%,$(CFLAGS)) \
	-std=gnu11 -O2 -fPIC -ffp-contract=off -fno-math-errno -Wall

ifeq ($(PORTNAME),linux)
override CFLAGS += -fno-semantic-interposition
SHLIB_LINK += -Wl,--version-script=exports.map
endif

build/core/%.o: $(NATIVE)/%.c $(OUR_HEADERS)
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -fvisibility=hidden -I$(NATIVE) -c $< -o $@

build/glue/%.o: %.c $(OUR_HEADERS) build/server
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(CPPFLAGS) -c $< -o $@

# Changes with the server, so that objects built for another are not reused.
build/server: FORCE
	@mkdir -p build
	@echo '$(VERSION) $(includedir_server)' | cmp -s - $@ || echo '$(VERSION) $(includedir_server)' > $@

# A script is a folder of topics ($2), joined in name order behind a guard that names a command ($1).
JOIN = mkdir -p build; { printf '\\echo Use "%s" to load this file. \\quit\n' '$1'; \
	for topic in $(sort $(wildcard $2/*.sql)); do echo; cat $$topic; done; } > $@

$(INSTALLS): build/%--$(HTM_VERSION).sql: $(wildcard ../sql/*/*.sql)
	$(call JOIN,CREATE EXTENSION $*,../sql/$*)

$(UPGRADES): build/%.sql: $(wildcard ../sql/upgrades/*/*.sql)
	$(call JOIN,ALTER EXTENSION $(firstword $(subst --, ,$*)) UPDATE,../sql/upgrades/$*)

clean: clean-build
clean-build:
	rm -rf build

.PHONY: FORCE clean-build
