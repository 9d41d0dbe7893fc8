/* The ASCII and JSON forms of MOC 2.0. Cells may overlap, and `#` starts a comment. */
#include "healpix/moc.h"

#include "base/runtime.h"
#include "healpix/grid.h"

#include <string.h>

#define QUOTED_BYTES 24

typedef struct Reader {
    HtmContext *ctx;
    const char *text, *at, *end;
    const char *word; /* where the present one starts */
    int order, deepest;
    int32_t max_ranges;
    HTM_LIST(int64_t) pairs;
} Reader;

static bool is_one_of(const Reader *reader, const char *characters)
{
    return reader->at < reader->end && *reader->at != '\0' && strchr(characters, *reader->at);
}

static bool take(Reader *reader, const char *characters)
{
    bool is_there = is_one_of(reader, characters);
    reader->at += is_there;
    return is_there;
}

#define SPACES " \t\n\r\f\v"

static void next_word(Reader *reader, const char *separators)
{
    for (;;) {
        if (take(reader, "#")) {
            const char *line_end = memchr(reader->at, '\n', (size_t)(reader->end - reader->at));
            reader->at = line_end != NULL ? line_end : reader->end;
        } else if (!take(reader, separators)) {
            break;
        }
    }
    reader->word = reader->at;
}

/* Puts the place and the word after the context's message. */
static HtmStatus refuse_here(Reader *reader)
{
    char expected[HTM_MESSAGE_BYTES];
    memcpy(expected, reader->ctx->message, sizeof expected);
    long line = 1, column = 1;
    for (const char *each = reader->text; each < reader->word; each++) {
        line += *each == '\n';
        column = *each == '\n' ? 1 : column + 1;
    }
    if (reader->word == reader->end)
        return htm_fail(reader->ctx, HTM_ERR_SYNTAX, "%s at line %ld, found the end of the text",
                        expected, line);
    char found[QUOTED_BYTES + 1] = {0};
    reader->at = reader->word;
    for (int i = 0; i < QUOTED_BYTES && reader->at < reader->end && !is_one_of(reader, SPACES);
         i++, reader->at++)
        found[i] = *reader->at >= ' ' && *reader->at <= '~' ? *reader->at : '?';
    return htm_fail(reader->ctx, HTM_ERR_SYNTAX, "%s at line %ld, column %ld, found '%s'", expected,
                    line, column, found);
}

#define REFUSE(reader, ...) (htm_set_message((reader)->ctx, __VA_ARGS__), refuse_here(reader))

/* A number too large for any cell comes out as one that is. */
static bool take_number(Reader *reader, int64_t *number)
{
    const char *start = reader->at;
    for (*number = 0; reader->at < reader->end && *reader->at >= '0' && *reader->at <= '9';
         reader->at++)
        *number = *number > HTM_HEALPIX_CELLS / 10 ? HTM_HEALPIX_CELLS
                                                   : 10 * *number + (*reader->at - '0');
    return reader->at > start;
}

static bool set_order(Reader *reader, int64_t order)
{
    if (order > HTM_HEALPIX_ORDER)
        return false;
    reader->order = (int)order;
    reader->deepest = reader->order > reader->deepest ? reader->order : reader->deepest;
    return true;
}

static HtmStatus add_cells(Reader *reader, int64_t first, int64_t last)
{
    if (reader->order < 0)
        return REFUSE(reader, "expected an order, such as 3/, before the cells");
    int64_t size = htm_cells_in(reader->order), count = (int64_t)12 << 2 * reader->order;
    if (first > last || last >= count)
        return REFUSE(reader, "expected ascending cells from 0 to %lld", (long long)count - 1);
    if (reader->pairs.count / 2 == reader->max_ranges)
        return htm_fail(reader->ctx, HTM_ERR_LIMIT,
                        "the MOC lists more than the limit of %d cells and ranges; degrade it",
                        reader->max_ranges);
    HTM_PUSH(reader->ctx, reader->pairs, first * size);
    HTM_PUSH(reader->ctx, reader->pairs, (last + 1) * size);
    return HTM_OK;
}

static HtmStatus read_ascii(Reader *reader)
{
    for (; reader->at < reader->end; next_word(reader, SPACES ",")) {
        HTM_TRY(htm_poll(reader->ctx));
        int64_t first, last;
        bool has_prefix = take(reader, "sS"), is_number = take_number(reader, &first);
        if (is_number && take(reader, "/")) {
            if (set_order(reader, first))
                continue;
        } else {
            last = first;
            bool is_whole = has_prefix
                                ? !is_number
                                : is_number && (!take(reader, "-") || take_number(reader, &last));
            if (is_whole && (reader->at == reader->end || is_one_of(reader, SPACES ",#"))) {
                HTM_TRY(has_prefix ? HTM_OK : add_cells(reader, first, last));
                continue;
            }
        }
        return REFUSE(reader, "expected an order from 0/ to 29/, or cells, of a spatial MOC");
    }
    return reader->order < 0 ? REFUSE(reader, "expected an order, such as 3/,") : HTM_OK;
}

static bool take_mark(Reader *reader, const char *mark)
{
    next_word(reader, SPACES);
    return take(reader, mark);
}

static HtmStatus read_json_order(Reader *reader)
{
    const char *const expected = "expected an order from 0 to 29, with a list of cells,";
    int64_t number;
    if (!take_mark(reader, "\"") || !take_number(reader, &number) || !take(reader, "\"") ||
        !set_order(reader, number) || !take_mark(reader, ":") || !take_mark(reader, "["))
        return REFUSE(reader, "%s", expected);
    if (take_mark(reader, "]"))
        return HTM_OK;
    do {
        HTM_TRY(htm_poll(reader->ctx));
        next_word(reader, SPACES);
        if (!take_number(reader, &number))
            return REFUSE(reader, "%s", expected);
        HTM_TRY(add_cells(reader, number, number));
    } while (take_mark(reader, ","));
    return take_mark(reader, "]") ? HTM_OK : REFUSE(reader, "%s", expected);
}

static HtmStatus read_json(Reader *reader)
{
    if (!take_mark(reader, "}")) {
        do {
            HTM_TRY(htm_poll(reader->ctx));
            HTM_TRY(read_json_order(reader));
        } while (take_mark(reader, ","));
        if (!take_mark(reader, "}"))
            return REFUSE(reader, "expected a comma or a closing brace");
    }
    next_word(reader, SPACES);
    return reader->at == reader->end ? HTM_OK : REFUSE(reader, "expected the end of the JSON");
}

HtmStatus htm_moc_parse(HtmContext *ctx, const char *text, size_t length, int32_t max_ranges,
                        int *order, HtmMoc *result)
{
    Reader reader = {ctx, text, text, text + length, .order = -1, .max_ranges = max_ranges};
    HTM_TRY(take_mark(&reader, "{") ? read_json(&reader) : read_ascii(&reader));
    HTM_TRY(htm_moc_from_ranges(ctx, reader.pairs.items, reader.pairs.count / 2, result));
    htm_free(ctx, reader.pairs.items);
    *order = reader.deepest;
    return HTM_OK;
}

typedef struct Writer {
    HtmContext *ctx;
    HTM_LIST(char) text;
    int order; /* the last that was written */
} Writer;

/* `before` is left out if it is NUL. There is always room for two more characters. */
static HtmStatus put_number(Writer *writer, char before, int64_t number)
{
    char digits[20];
    int count = 0;
    do {
        digits[count++] = (char)('0' + number % 10);
    } while ((number /= 10) > 0);
    HTM_RESERVE(writer->ctx, writer->text, (int64_t)writer->text.count + count + 3);
    if (before != '\0')
        writer->text.items[writer->text.count++] = before;
    while (count > 0)
        writer->text.items[writer->text.count++] = digits[--count];
    return HTM_OK;
}

static HtmStatus put_order(Writer *writer, int order)
{
    HTM_TRY(put_number(writer, writer->text.count > 0 ? ' ' : '\0', order));
    writer->text.items[writer->text.count++] = '/';
    writer->order = order;
    return HTM_OK;
}

static HtmStatus put_cells(Writer *writer, int order, int64_t first, int64_t end)
{
    if (first >= end)
        return HTM_OK;
    bool is_first = writer->order != order;
    if (is_first)
        HTM_TRY(put_order(writer, order));
    HTM_TRY(put_number(writer, is_first ? '\0' : ' ', first));
    return end - first > 1 ? put_number(writer, '-', end - 1) : HTM_OK;
}

/* The cells of an order that lie in a range, and whose parents do not. */
static HtmStatus put_range(Writer *writer, int order, int64_t lo, int64_t hi)
{
    int shift = 2 * (HTM_HEALPIX_ORDER - order);
    int64_t first = (lo + htm_cells_in(order) - 1) >> shift, end = hi >> shift;
    int64_t families_first = (first + 3) & ~(int64_t)3, families_end = end & ~(int64_t)3;
    if (order == 0 || families_first >= families_end)
        return put_cells(writer, order, first, end);
    HTM_TRY(put_cells(writer, order, first, families_first));
    return put_cells(writer, order, families_end, end);
}

HtmStatus htm_moc_print(HtmContext *ctx, const HtmMoc *moc, char **text, size_t *length)
{
    Writer writer = {ctx, .order = -1};
    for (int order = 0, deepest = htm_moc_order(moc); order <= deepest; order++) {
        for (int32_t i = -moc->starts_inside; i < moc->bound_count; i += 2) {
            HTM_TRY(htm_poll(ctx));
            HTM_TRY(
                put_range(&writer, order, htm_bound_on_sky(moc, i), htm_bound_on_sky(moc, i + 1)));
        }
    }
    if (writer.order < 0)
        HTM_TRY(put_order(&writer, 0));
    writer.text.items[writer.text.count] = '\0';
    *text = writer.text.items;
    *length = (size_t)writer.text.count;
    return HTM_OK;
}
