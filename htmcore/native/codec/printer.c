#include "codec/printer.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NUMBER_BYTES 64

HtmStatus htm_print(HtmContext *ctx, HtmText *text, const char *words)
{
    size_t length = strlen(words);
    HTM_RESERVE(ctx, *text, (int64_t)text->count + (int64_t)length + 1);
    memcpy(text->items + text->count, words, length + 1);
    text->count += (int32_t)length;
    return htm_poll(ctx);
}

/* Replaces the locale's decimal mark, which may take several bytes, with a point. */
static void use_decimal_point(char *number)
{
    char *mark = number + strspn(number, "-0123456789");
    if (*mark == '\0' || *mark == 'E')
        return;
    const char *decimals = mark + strcspn(mark, "0123456789");
    *mark = '.';
    memmove(mark + 1, decimals, strlen(decimals) + 1);
}

HtmStatus htm_print_number(HtmContext *ctx, HtmText *text, double value)
{
    char number[NUMBER_BYTES];
    value += 0.0; /* no negative zero */
    snprintf(number, sizeof number, "%.15G", value);
    if (strtod(number, NULL) != value)
        snprintf(number, sizeof number, "%.17G", value);
    use_decimal_point(number);
    return htm_print(ctx, text, number);
}

HtmStatus htm_print_fixed(HtmContext *ctx, HtmText *text, double value, int columns, int decimals)
{
    char number[NUMBER_BYTES], padded[2 * NUMBER_BYTES];
    snprintf(number, sizeof number, "%.*f", decimals, value);
    use_decimal_point(number);
    bool is_negative_zero = number[0] == '-' && strpbrk(number, "123456789") == NULL;
    snprintf(padded, sizeof padded, "%*s", columns, number + is_negative_zero);
    return htm_print(ctx, text, padded);
}
