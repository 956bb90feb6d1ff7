/* An MCP4921 (or channel A of an MCP4922) on a 4.096 V reference, and the switch behind it. */
#pragma once

#include <stdint.h>

/* A sample is in mV, from -2048 to 2047. This one is mid-scale with the output switch open. */
#define SILENCE INT16_MIN

void dac_start(void);
void dac_write(int16_t sample);
