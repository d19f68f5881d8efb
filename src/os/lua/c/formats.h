/* The plain `%d` and `%s` of `string.format`, without the C library's general routine. */

static void format_integer(char *text, const char *format, long number) {
    if (strcmp(format, "%ld") == 0 && fabs((double)number) < FIRST_WITH_EXPONENT) {
        write_number(text, number);
    } else {
        sprintf(text, format, number);
    }
}

/* Lua has made sure that it fits. */
static void format_string(char *text, const char *format, const char *string) {
    if (strcmp(format, "%s") == 0) {
        strcpy(text, string);
    } else {
        sprintf(text, format, string);
    }
}

#define format_one(text, format, value) \
    _Generic((value), long: format_integer, const char *: format_string, default: sprintf)(text, format, value)
