#include "codec/stcs_tree.h"

#include "base/vec.h"
#include "region/shapes/shapes.h"

#define COUNT(array) ((int)(sizeof(array) / sizeof *(array)))
#define SHAPE_WORDS "a shape (Circle, Polygon, Box, Union, ...)"
#define MIN_EQUINOX_YEAR 1000
#define MAX_EQUINOX_YEAR 3000

static const char *const KIND_WORDS[] = {
    "AllSky",           "Position", "Circle", "Ellipse",      "Box",        "Polygon", "Convex",
    "PositionInterval", "Range",    "Union",  "Intersection", "Difference", "Not"};

/* Archives use the last five for positions that are as near to ICRS as they know. */
static const struct {
    const char *word;
    HtmFrameKind kind;
} FRAMES[] = {{"ICRS", HTM_FRAME_ICRS},
              {"FK5", HTM_FRAME_FK5},
              {"FK4", HTM_FRAME_FK4},
              {"ECLIPTIC", HTM_FRAME_ECLIPTIC},
              {"GALACTIC", HTM_FRAME_GALACTIC},
              {"GALACTIC_II", HTM_FRAME_GALACTIC},
              {"SUPER_GALACTIC", HTM_FRAME_SUPERGALACTIC},
              {"UNKNOWNFRAME", HTM_FRAME_ICRS},
              {"UNKNOWN", HTM_FRAME_ICRS},
              {"OTHER", HTM_FRAME_ICRS},
              {"GSC1", HTM_FRAME_ICRS},
              {"GSC2", HTM_FRAME_ICRS}};

/* Where the observer stands makes no difference to a region of the sky. */
static const char *const REFERENCE_POSITIONS[] = {
    "BARYCENTER", "GEOCENTER",     "HELIOCENTER",        "TOPOCENTER",      "LSR",    "LSRK",
    "LSRD",       "UNKNOWNREFPOS", "EMBARYCENTER",       "GALACTIC_CENTER", "MOON",   "MERCURY",
    "VENUS",      "MARS",          "LOCAL_GROUP_CENTER", "JUPITER",         "SATURN", "URANUS",
    "NEPTUNE",    "PLUTO",         "CoordRefPos",        "RELOCATABLE"};

static const char *const ANGLE_FLAVORS[] = {"SPHER2", "SPHERICAL2"};
static const char *const VECTOR_FLAVORS[] = {"UNITSPHER", "CART3", "CARTESIAN3"};
static const char *const TIME_WORDS[] = {"Time", "TimeInterval", "StartTime", "StopTime"};
static const char *const MEASURE_WORDS[] = {"Error", "Resolution", "Size", "PixSize"};
static const char *const LATER_PHRASES[] = {
    "Velocity", "VelocityInterval", "Spectral", "SpectralInterval", "Redshift", "RedshiftInterval"};

static const HtmStcsSystem DEFAULT_SYSTEM = {HTM_FRAME_ICRS, 2000, false};

const char *htm_stcs_word(HtmStcsKind kind)
{
    return kind == HTM_STCS_ROW ? "shapes" : KIND_WORDS[kind];
}

/* The index of the current token among the words, or -1. */
static int find_word(const HtmScanner *scanner, const char *const *words, int count)
{
    for (int i = 0; i < count; i++)
        if (htm_scanner_is(scanner, words[i]))
            return i;
    return -1;
}

static bool accept_any(HtmScanner *scanner, const char *const *words, int count)
{
    if (find_word(scanner, words, count) < 0)
        return false;
    htm_scanner_advance(scanner);
    return true;
}

static int find_kind(const HtmScanner *scanner)
{
    if (htm_scanner_is(scanner, "Point"))
        return HTM_STCS_POSITION;
    return find_word(scanner, KIND_WORDS, COUNT(KIND_WORDS));
}

/* 'B' or 'J' if the token starts as an equinox does, or else 0. */
static char equinox_letter(const HtmScanner *scanner)
{
    const char *token = scanner->text + scanner->start;
    if (scanner->end - scanner->start < 2 || token[1] < '0' || token[1] > '9')
        return 0;
    return *token == 'B' || *token == 'b' ? 'B' : *token == 'J' || *token == 'j' ? 'J' : 0;
}

static HtmStatus read_equinox(HtmScanner *scanner, double *julian_year)
{
    static const char expected[] = "an equinox such as J2000, between the years 1000 and 3000,";
    const HtmScanner word = *scanner;
    double year;
    scanner->start++;
    HTM_TRY(htm_scanner_number(scanner, expected, &year));
    if (year < MIN_EQUINOX_YEAR || year > MAX_EQUINOX_YEAR)
        return htm_scanner_expected(&word, expected);
    *julian_year = equinox_letter(&word) == 'B' ? htm_julian_year(year) : year;
    return HTM_OK;
}

/* Changes `system` by what the text says of it: a frame, a reference position and a flavor. */
static HtmStatus read_system(HtmScanner *scanner, HtmStcsSystem *system)
{
    bool has_frame = false;
    for (int i = 0; i < COUNT(FRAMES) && !has_frame; i++) {
        has_frame = htm_scanner_accept(scanner, FRAMES[i].word);
        if (has_frame) {
            system->frame = FRAMES[i].kind;
            system->equinox_year = system->frame == HTM_FRAME_FK4 ? htm_julian_year(1950) : 2000;
        }
    }
    char letter = equinox_letter(scanner);
    if (letter != 0) {
        if (!has_frame)
            system->frame = letter == 'B' ? HTM_FRAME_FK4 : HTM_FRAME_FK5;
        HTM_TRY(read_equinox(scanner, &system->equinox_year));
    }
    accept_any(scanner, REFERENCE_POSITIONS, COUNT(REFERENCE_POSITIONS));
    if (accept_any(scanner, ANGLE_FLAVORS, COUNT(ANGLE_FLAVORS)))
        system->has_vectors = false;
    else if (accept_any(scanner, VECTOR_FLAVORS, COUNT(VECTOR_FLAVORS)))
        system->has_vectors = true;
    return HTM_OK;
}

static HtmStatus read_number(HtmStcsTree *tree, const char *expected)
{
    double value;
    HTM_TRY(htm_scanner_number(&tree->scanner, expected, &value));
    HTM_PUSH(tree->scanner.ctx, tree->numbers, value);
    return HTM_OK;
}

static HtmStatus read_position(HtmStcsTree *tree, bool is_vector)
{
    HTM_TRY(read_number(tree, is_vector ? "an x component" : "a longitude"));
    HTM_TRY(read_number(tree, is_vector ? "a y component" : "a latitude"));
    return is_vector ? read_number(tree, "a z component") : HTM_OK;
}

/* DALI lets a range be open at either end, which is the same as reaching these limits. */
static HtmStatus read_range(HtmStcsTree *tree)
{
    static const char *const names[] = {"the lower longitude", "the upper longitude",
                                        "the lower latitude", "the upper latitude"};
    static const double limits_deg[] = {0, 360, -90, 90};
    HtmScanner *scanner = &tree->scanner;
    for (int i = 0; i < 4; i++) {
        bool is_open =
            i % 2 == 0 ? htm_scanner_accept(scanner, "-Inf")
                       : htm_scanner_accept(scanner, "+Inf") || htm_scanner_accept(scanner, "Inf");
        if (is_open)
            HTM_PUSH(scanner->ctx, tree->numbers, limits_deg[i]);
        else
            HTM_TRY(read_number(tree, names[i]));
    }
    return HTM_OK;
}

static HtmStatus read_vertices(HtmStcsTree *tree, bool has_vectors)
{
    for (int32_t count = 0; count < 3 || htm_scanner_at_number(&tree->scanner); count++) {
        if (count == HTM_MAX_VERTICES)
            return htm_fail(tree->scanner.ctx, HTM_ERR_LIMIT,
                            "a polygon has more than the limit of %d vertices", HTM_MAX_VERTICES);
        HTM_TRY(read_position(tree, has_vectors));
    }
    return HTM_OK;
}

static HtmStatus read_shape_numbers(HtmStcsTree *tree, HtmStcsKind kind, bool has_vectors)
{
    switch (kind) {
    case HTM_STCS_POSITION:
        return read_position(tree, has_vectors);
    case HTM_STCS_CIRCLE:
        HTM_TRY(read_position(tree, has_vectors));
        return read_number(tree, "a radius");
    case HTM_STCS_ELLIPSE:
        HTM_TRY(read_position(tree, has_vectors));
        HTM_TRY(read_number(tree, "a semi-major axis"));
        HTM_TRY(read_number(tree, "a semi-minor axis"));
        return read_number(tree, "a position angle");
    case HTM_STCS_BOX:
        HTM_TRY(read_position(tree, has_vectors));
        HTM_TRY(read_number(tree, "a width"));
        return read_number(tree, "a height");
    case HTM_STCS_POLYGON:
        return read_vertices(tree, has_vectors);
    case HTM_STCS_CONVEX:
        do {
            HTM_TRY(read_position(tree, true));
            HTM_TRY(read_number(tree, "an offset"));
        } while (htm_scanner_at_number(&tree->scanner));
        return HTM_OK;
    case HTM_STCS_INTERVAL:
        do {
            HTM_TRY(read_position(tree, false));
            HTM_TRY(read_position(tree, false));
        } while (htm_scanner_at_number(&tree->scanner));
        return HTM_OK;
    case HTM_STCS_RANGE:
        return read_range(tree);
    default:
        return HTM_OK;
    }
}

static HtmStatus skip_numbers(HtmScanner *scanner)
{
    double ignored;
    do {
        HTM_TRY(htm_scanner_number(scanner, "a number", &ignored));
    } while (htm_scanner_at_number(scanner));
    return HTM_OK;
}

static HtmStatus read_unit(HtmScanner *scanner, double *units_per_deg)
{
    static const char *const words[] = {"deg", "arcmin", "arcsec", "rad"};
    static const double per_deg[] = {1, 60, 3600, HTM_RAD_PER_DEG};
    int unit = find_word(scanner, words, COUNT(words));
    if (unit < 0)
        return htm_scanner_expected(scanner, "a unit (deg, arcmin, arcsec or rad)");
    *units_per_deg = per_deg[unit];
    htm_scanner_advance(scanner);
    htm_scanner_accept(scanner, words[unit]); /* some writers give one for each axis */
    return HTM_OK;
}

/* After an outermost shape, a Position with no frame is that shape's reference point. */
static HtmStatus read_trailers(HtmScanner *scanner, HtmStcsNode *node, bool is_outermost)
{
    if (is_outermost && node->kind != HTM_STCS_POSITION) {
        HtmScanner ahead = *scanner;
        if (htm_scanner_accept(&ahead, "Position") && htm_scanner_at_number(&ahead)) {
            *scanner = ahead;
            HTM_TRY(skip_numbers(scanner));
        }
    }
    if (htm_scanner_accept(scanner, "unit"))
        HTM_TRY(read_unit(scanner, &node->units_per_deg));
    while (accept_any(scanner, MEASURE_WORDS, COUNT(MEASURE_WORDS)))
        HTM_TRY(skip_numbers(scanner));
    return HTM_OK;
}

static HtmStatus add_node(HtmStcsTree *tree, HtmStcsKind kind, HtmStcsSystem system)
{
    HtmContext *ctx = tree->scanner.ctx;
    if (tree->nodes.count > HTM_STCS_MAX_PARTS)
        return htm_fail(ctx, HTM_ERR_LIMIT, "the text has more than the limit of %d shapes",
                        HTM_STCS_MAX_PARTS);
    HtmStcsNode node = {.kind = kind,
                        .system = system,
                        .start = tree->scanner.start,
                        .first_number = tree->numbers.count,
                        .next = tree->nodes.count + 1};
    HTM_PUSH(ctx, tree->nodes, node);
    return htm_poll(ctx);
}

static HtmStatus read_region(HtmStcsTree *tree, HtmStcsSystem system, int depth);

static HtmStatus read_operands(HtmStcsTree *tree, HtmStcsKind kind, HtmStcsSystem system, int depth)
{
    HtmScanner *scanner = &tree->scanner;
    if (depth == HTM_STCS_MAX_DEPTH)
        return htm_fail(scanner->ctx, HTM_ERR_LIMIT,
                        "operators are nested deeper than the limit of %d", HTM_STCS_MAX_DEPTH);
    if (!htm_scanner_accept(scanner, "("))
        return htm_scanner_expected(scanner, "a frame or \"(\"");
    HTM_TRY(read_region(tree, system, depth + 1));
    if (kind == HTM_STCS_DIFFERENCE)
        HTM_TRY(read_region(tree, system, depth + 1));
    bool takes_any_number = kind == HTM_STCS_UNION || kind == HTM_STCS_INTERSECTION;
    while (takes_any_number && find_kind(scanner) >= 0)
        HTM_TRY(read_region(tree, system, depth + 1));
    if (!htm_scanner_accept(scanner, ")"))
        return htm_scanner_expected(scanner, takes_any_number ? "a shape or \")\"" : "\")\"");
    return HTM_OK;
}

static HtmStatus read_region(HtmStcsTree *tree, HtmStcsSystem system, int depth)
{
    HtmScanner *scanner = &tree->scanner;
    int found = find_kind(scanner);
    if (found < 0)
        return htm_scanner_expected(scanner, SHAPE_WORDS);
    HtmStcsKind kind = (HtmStcsKind)found;
    int32_t index = tree->nodes.count;
    HTM_TRY(add_node(tree, kind, system));
    htm_scanner_advance(scanner);
    if (htm_scanner_accept(scanner, "fillfactor")) {
        double ignored;
        HTM_TRY(htm_scanner_number(scanner, "a fill factor", &ignored));
    }
    HTM_TRY(read_system(scanner, &system));

    if (kind >= HTM_STCS_UNION) {
        HTM_TRY(read_operands(tree, kind, system, depth));
    } else {
        bool needs_number = kind != HTM_STCS_ALL_SKY && kind != HTM_STCS_RANGE;
        if (needs_number && !htm_scanner_at_number(scanner))
            return htm_scanner_expected(
                scanner, "a number or a sky frame (ICRS, FK5, FK4, GALACTIC, ECLIPTIC, ...)");
        HTM_TRY(read_shape_numbers(tree, kind, system.has_vectors));
    }
    HtmStcsNode *node = &tree->nodes.items[index];
    node->system = system;
    node->number_count = tree->numbers.count - node->first_number;
    node->next = tree->nodes.count;
    return read_trailers(scanner, node, depth == 0);
}

/* A DALI value has no word: the count of its numbers tells its kind. */
static HtmStatus read_bare_numbers(HtmStcsTree *tree)
{
    int count = 0;
    for (HtmScanner ahead = tree->scanner; count < 5 && htm_scanner_at_number(&ahead); count++)
        htm_scanner_advance(&ahead);
    HtmStcsKind kind = count <= 2   ? HTM_STCS_POSITION
                       : count == 3 ? HTM_STCS_CIRCLE
                       : count == 4 ? HTM_STCS_RANGE
                                    : HTM_STCS_POLYGON;
    HTM_TRY(add_node(tree, kind, DEFAULT_SYSTEM));
    HTM_TRY(read_shape_numbers(tree, kind, false));
    tree->nodes.items[1].number_count = tree->numbers.count;
    return HTM_OK;
}

/* Passes over a phrase about time, velocity, spectrum or redshift, but never over a shape. */
static HtmStatus skip_phrase(HtmScanner *scanner)
{
    while (!htm_scanner_at_end(scanner) && find_kind(scanner) < 0) {
        HTM_TRY(htm_poll(scanner->ctx));
        htm_scanner_advance(scanner);
    }
    return HTM_OK;
}

/* A shape with no frame of its own takes that of the one before. */
static HtmStatus read_row(HtmStcsTree *tree)
{
    HtmScanner *scanner = &tree->scanner;
    if (find_word(scanner, TIME_WORDS, COUNT(TIME_WORDS)) >= 0)
        HTM_TRY(skip_phrase(scanner));
    HtmStcsSystem system = DEFAULT_SYSTEM;
    do {
        int32_t index = tree->nodes.count;
        HTM_TRY(read_region(tree, system, 0));
        system = tree->nodes.items[index].system;
        system.has_vectors = false;
    } while (find_kind(scanner) >= 0);
    if (find_word(scanner, LATER_PHRASES, COUNT(LATER_PHRASES)) >= 0)
        HTM_TRY(skip_phrase(scanner));
    return HTM_OK;
}

HtmStatus htm_stcs_read_tree(HtmContext *ctx, const char *text, size_t length, HtmStcsTree *tree)
{
    *tree = (HtmStcsTree){0};
    HTM_TRY(htm_scanner_init(&tree->scanner, ctx, text, length, "()"));
    HTM_TRY(add_node(tree, HTM_STCS_ROW, DEFAULT_SYSTEM));
    HTM_TRY(htm_scanner_at_number(&tree->scanner) ? read_bare_numbers(tree) : read_row(tree));
    tree->nodes.items[0].next = tree->nodes.count;
    if (!htm_scanner_at_end(&tree->scanner))
        return htm_scanner_expected(&tree->scanner, "the end of the region");
    return HTM_OK;
}

HtmStatus htm_stcs_parse_frame(HtmContext *ctx, const char *text, size_t length, HtmFrame *result)
{
    HtmScanner scanner;
    HtmStcsSystem system = DEFAULT_SYSTEM;
    HTM_TRY(htm_scanner_init(&scanner, ctx, text, length, ""));
    HTM_TRY(read_system(&scanner, &system));
    if (!htm_scanner_at_end(&scanner))
        return htm_scanner_expected(&scanner,
                                    "a sky frame (ICRS, FK5, FK4, GALACTIC, ECLIPTIC, ...)");
    *result = htm_frame_make(system.frame, system.equinox_year);
    return HTM_OK;
}
