#pragma once

#include <stdint.h>

/* 32767 cos(2π phase / 2^16), to within 5. */
int16_t cosine(uint16_t phase);
