#include "cosine.h"

#include <avr/pgmspace.h>
#include <math.h>

/* The compiler works the table out. */
#define AT(i) __builtin_round(INT16_MAX * __builtin_cos((i) * M_PI / 128))
#define FOUR(i) AT(i), AT(i + 1), AT(i + 2), AT(i + 3)
#define SIXTEEN(i) FOUR(i), FOUR(i + 4), FOUR(i + 8), FOUR(i + 12)
#define QUARTER(i) SIXTEEN(i), SIXTEEN(i + 16), SIXTEEN(i + 32), SIXTEEN(i + 48)

static const int16_t table[] PROGMEM = {
    QUARTER(0), QUARTER(64), QUARTER(128), QUARTER(192), AT(256),
};

int16_t cosine(uint16_t phase)
{
    const int16_t *entry = table + (phase >> 8);
    int16_t before = pgm_read_word(entry), after = pgm_read_word(entry + 1);
    return before + (((int32_t)(after - before) * (uint8_t)phase + 128) >> 8);
}
