/*
 * The C core's interface, in dependency order.
 *
 * The Python build hands these headers to cffi, so they hold only types, prototypes and
 * integer constants. Inline code lives in the headers that are not listed here.
 */
#ifndef HTM_H
#define HTM_H

#include "base/context.h"
#include "base/position.h"

#include "mesh/trixel.h"
#include "mesh/descent.h"
#include "mesh/id.h"
#include "mesh/arrays.h"

#include "region/primitives/cap.h"
#include "region/primitives/arc.h"
#include "region/convexes/region.h"
#include "region/convexes/from_caps.h"
#include "region/algebra/simplify.h"
#include "region/algebra/algebra.h"
#include "region/shapes/shapes.h"
#include "region/derived/boundary.h"
#include "region/derived/compact.h"
#include "region/derived/compact_area.h"
#include "region/derived/igloo.h"
#include "region/derived/layers.h"
#include "region/derived/locator.h"
#include "region/derived/offset.h"
#include "region/derived/sample.h"
#include "region/derived/sectors.h"

#include "cover/cover.h"
#include "cover/refine.h"

#include "healpix/bounds.h"
#include "healpix/cell.h"
#include "healpix/moc.h"

#include "match/index.h"
#include "match/pairs.h"
#include "match/arrays.h"

#include "projection/projection.h"
#include "projection/tile.h"

#include "codec/binary.h"
#include "codec/cells.h"
#include "codec/frame.h"
#include "codec/mask.h"
#include "codec/mangle.h"
#include "codec/stcs.h"
#include "codec/region_string.h"

#endif
