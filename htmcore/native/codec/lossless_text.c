/* The lossless text of a region: a prefix, then its stored bytes in Base64 (RFC 4648). */
#include "codec/binary.h"

#include "base/runtime.h"

#include <string.h>

static const char PREFIX[] = "htm:";
static const char DIGITS[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
#define PREFIX_LENGTH (sizeof PREFIX - 1)

static bool is_blank(char c)
{
    return c == ' ' || c == '\t' || c == '\r' || c == '\n';
}

static size_t leading_blanks(const char *text, size_t length)
{
    size_t count = 0;
    while (count < length && is_blank(text[count]))
        count++;
    return count;
}

bool htm_text_is_lossless(const char *text, size_t length)
{
    size_t start = leading_blanks(text, length);
    return length - start >= PREFIX_LENGTH && memcmp(text + start, PREFIX, PREFIX_LENGTH) == 0;
}

HtmStatus htm_binary_to_text(HtmContext *ctx, const uint8_t *bytes, size_t size, char **text,
                             size_t *length)
{
    *length = PREFIX_LENGTH + (size + 2) / 3 * 4;
    HTM_NEW(ctx, *text, *length + 1);
    memcpy(*text, PREFIX, PREFIX_LENGTH);
    char *next = *text + PREFIX_LENGTH;
    for (size_t i = 0; i < size; i += 3) {
        size_t left = size - i;
        uint32_t group = (uint32_t)bytes[i] << 16 | (left > 1 ? (uint32_t)bytes[i + 1] << 8 : 0) |
                         (left > 2 ? bytes[i + 2] : 0u);
        *next++ = DIGITS[group >> 18];
        *next++ = DIGITS[group >> 12 & 63];
        *next++ = left > 1 ? DIGITS[group >> 6 & 63] : '=';
        *next++ = left > 2 ? DIGITS[group & 63] : '=';
    }
    *next = '\0';
    return HTM_OK;
}

HtmStatus htm_binary_from_text(HtmContext *ctx, const char *text, size_t length, uint8_t **bytes,
                               size_t *size)
{
    if (!htm_text_is_lossless(text, length))
        return htm_fail(ctx, HTM_ERR_SYNTAX, "a region's lossless text starts with \"%s\"", PREFIX);
    int8_t value_of[256];
    memset(value_of, -1, sizeof value_of);
    for (int8_t value = 0; value < 64; value++)
        value_of[(uint8_t)DIGITS[value]] = value;

    size_t start = leading_blanks(text, length) + PREFIX_LENGTH;
    while (is_blank(text[length - 1]) || text[length - 1] == '=')
        length--;
    HTM_NEW(ctx, *bytes, length / 4 * 3 + 3);
    *size = 0;
    uint32_t bits = 0;
    for (size_t i = start, bit_count = 0; i < length; i++) {
        int value = value_of[(uint8_t)text[i]];
        if (value < 0 && is_blank(text[i]))
            continue;
        if (value < 0)
            return htm_fail(ctx, HTM_ERR_SYNTAX, "expected a Base64 digit at character %zu", i + 1);
        bits = bits << 6 | (uint32_t)value;
        bit_count += 6;
        if (bit_count >= 8) {
            bit_count -= 8;
            (*bytes)[(*size)++] = (uint8_t)(bits >> bit_count);
        }
    }
    return HTM_OK;
}
