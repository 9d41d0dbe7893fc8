#include "codec/scanner.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* No tie between doubles has more than 768 significant digits: later ones matter only as a whole.
 */
#define MAX_DIGITS 780
#define MAX_QUOTED_BYTES 24
#define PLACE_BYTES 96

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

static bool is_digit(char c)
{
    return c >= '0' && c <= '9';
}

static char to_upper(char c)
{
    return c >= 'a' && c <= 'z' ? (char)(c - 'a' + 'A') : c;
}

static bool is_punctuation(const HtmScanner *scanner, char c)
{
    for (const char *mark = scanner->punctuation; *mark != '\0'; mark++)
        if (*mark == c)
            return true;
    return false;
}

HtmStatus htm_scanner_init(HtmScanner *scanner, HtmContext *ctx, const char *text, size_t length,
                           const char *punctuation)
{
    if (length > HTM_MAX_TEXT_BYTES)
        return htm_fail(ctx, HTM_ERR_LIMIT, "the text is longer than the limit of %zu MB",
                        HTM_MAX_TEXT_BYTES >> 20);
    size_t mark_bytes = length >= 3 && memcmp(text, "\xEF\xBB\xBF", 3) == 0 ? 3 : 0;
    *scanner = (HtmScanner){ctx, text + mark_bytes, length - mark_bytes, punctuation, 0, 0};
    htm_scanner_advance(scanner);
    return HTM_OK;
}

void htm_scanner_advance(HtmScanner *scanner)
{
    const char *text = scanner->text;
    size_t at = scanner->end;
    while (at < scanner->length && is_space(text[at]))
        at++;
    scanner->start = at;
    if (at < scanner->length && is_punctuation(scanner, text[at]))
        at++;
    else
        while (at < scanner->length && !is_space(text[at]) && !is_punctuation(scanner, text[at]))
            at++;
    scanner->end = at;
}

bool htm_scanner_is(const HtmScanner *scanner, const char *word)
{
    size_t at = scanner->start;
    for (; *word != '\0'; word++, at++)
        if (at == scanner->end || to_upper(scanner->text[at]) != to_upper(*word))
            return false;
    return at == scanner->end;
}

bool htm_scanner_accept(HtmScanner *scanner, const char *word)
{
    if (!htm_scanner_is(scanner, word))
        return false;
    htm_scanner_advance(scanner);
    return true;
}

bool htm_scanner_at_number(const HtmScanner *scanner)
{
    if (htm_scanner_at_end(scanner))
        return false;
    char first = scanner->text[scanner->start];
    return is_digit(first) || first == '-' || first == '+' || first == '.';
}

/* The integer that `digits` spells, times a power of ten. `digits` has room for an exponent. */
static double scale_digits(char *digits, int count, int64_t exponent)
{
    static const double exact_powers[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                          1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                          1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    if (count == 0)
        return 0;
    if (count <= 15 && exponent >= -22 && exponent <= 22) {
        /* Both factors are exact, so the one operation rounds correctly. */
        int64_t integer = 0;
        for (int i = 0; i < count; i++)
            integer = integer * 10 + (digits[i] - '0');
        return exponent < 0 ? (double)integer / exact_powers[-exponent]
                            : (double)integer * exact_powers[exponent];
    }
    /* Without a decimal point, strtod has nothing to take from the locale. */
    snprintf(digits + count, 24, "e%lld", (long long)exponent);
    return strtod(digits, NULL);
}

static bool read_sign(const char **at, const char *end)
{
    return *at < end && (**at == '-' || **at == '+') && *(*at)++ == '-';
}

static bool read_number(const char *at, const char *end, double *value)
{
    char digits[MAX_DIGITS + 32];
    int count = 0;
    int64_t exponent = 0;
    bool has_digit = false, has_point = false, has_tail = false;
    bool is_negative = read_sign(&at, end);

    for (; at < end && (is_digit(*at) || (*at == '.' && !has_point)); at++) {
        if (*at == '.') {
            has_point = true;
            continue;
        }
        has_digit = true;
        exponent -= has_point;
        if (count == MAX_DIGITS) {
            exponent++;
            has_tail |= *at != '0';
        } else if (count > 0 || *at != '0') {
            digits[count++] = *at;
        }
    }
    if (has_tail) {
        digits[count++] = '1';
        exponent--;
    }
    if (at < end && to_upper(*at) == 'E') {
        at++;
        bool is_fraction = read_sign(&at, end);
        int64_t written = 0;
        if (at == end)
            return false;
        for (; at < end && is_digit(*at); at++)
            if (written < INT32_MAX)
                written = written * 10 + (*at - '0');
        exponent += is_fraction ? -written : written;
    }
    if (!has_digit || at != end)
        return false;
    double magnitude = scale_digits(digits, count, exponent);
    *value = is_negative ? -magnitude : magnitude;
    return isfinite(magnitude);
}

HtmStatus htm_scanner_number(HtmScanner *scanner, const char *expected, double *value)
{
    if (!read_number(scanner->text + scanner->start, scanner->text + scanner->end, value))
        return htm_scanner_expected(scanner, expected);
    htm_scanner_advance(scanner);
    return htm_poll(scanner->ctx);
}

/* Counts characters, taking the text as UTF-8. */
static void describe_place(const HtmScanner *scanner, char *place)
{
    size_t position = 1, line = 1, column = 1;
    for (size_t i = 0; i < scanner->start; i++) {
        char c = scanner->text[i];
        if (((unsigned char)c & 0xC0) == 0x80)
            continue;
        bool ends_line =
            c == '\n' || (c == '\r' && (i + 1 == scanner->length || scanner->text[i + 1] != '\n'));
        position++;
        line += ends_line;
        column = ends_line ? 1 : column + 1;
    }
    if (line == 1)
        snprintf(place, PLACE_BYTES, "position %zu", position);
    else
        snprintf(place, PLACE_BYTES, "position %zu (line %zu, column %zu)", position, line, column);
}

HtmStatus htm_scanner_expected(const HtmScanner *scanner, const char *expected)
{
    char place[PLACE_BYTES];
    describe_place(scanner, place);
    if (htm_scanner_at_end(scanner))
        return htm_fail(scanner->ctx, HTM_ERR_SYNTAX,
                        "expected %s at %s, found the end of the text", expected, place);

    /* Only printable ASCII is quoted as it is, so the message is valid in every encoding. */
    char quoted[4 * MAX_QUOTED_BYTES + 1] = "";
    size_t used = 0, at = scanner->start;
    for (; at < scanner->end && at - scanner->start < MAX_QUOTED_BYTES; at++) {
        unsigned char c = (unsigned char)scanner->text[at];
        used += (size_t)snprintf(quoted + used, 5, c >= ' ' && c <= '~' ? "%c" : "\\x%02X", c);
    }
    return htm_fail(scanner->ctx, HTM_ERR_SYNTAX, "expected %s at %s, found \"%s%s\"", expected,
                    place, quoted, at < scanner->end ? "..." : "");
}

HtmStatus htm_scanner_blame(const HtmScanner *scanner, const char *what, HtmStatus status)
{
    if (status != HTM_ERR_VALUE && status != HTM_ERR_SHAPE)
        return status;
    char reason[HTM_MESSAGE_BYTES], place[PLACE_BYTES];
    memcpy(reason, scanner->ctx->message, sizeof reason);
    describe_place(scanner, place);
    return htm_fail(scanner->ctx, status, "%s (the %s at %s)", reason, what, place);
}
