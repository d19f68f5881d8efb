/* Whole numbers to text and back, without the C library's general routines, and with their results. */

#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

/* Lua's format has 14 digits, and takes an exponent from here on. */
#define FIRST_WITH_EXPONENT 1e14
/* Any number of this many digits is exact in a double. */
#define EXACT_DIGITS 15

static void write_number(char *text, double number) {
    double size = fabs(number);
    if (!(size < FIRST_WITH_EXPONENT) || size != (double)(int64_t)size) {
        sprintf(text, LUA_NUMBER_FMT, number);
        return;
    }
    if (signbit(number)) {
        *text++ = '-';
    }
    uint64_t rest = (int64_t)size;
    int count = 1;
    for (uint64_t power = 10; power <= rest; power *= 10) {
        count++;
    }
    text[count] = '\0';
    while (count > 0) {
        text[--count] = '0' + rest % 10;
        rest /= 10;
    }
}

static double read_number(const char *text, char **end) {
    const char *digits = text + (*text == '-');
    int64_t size = 0;
    int count = 0;
    while (count < EXACT_DIGITS && digits[count] >= '0' && digits[count] <= '9') {
        size = size * 10 + (digits[count] - '0');
        count++;
    }
    if (count == 0 || digits[count] != '\0') {
        return strtod(text, end);
    }
    *end = (char *)digits + count;
    return digits == text ? (double)size : -(double)size;
}

#undef lua_number2str
#undef lua_str2number
#define lua_number2str write_number
#define lua_str2number read_number
