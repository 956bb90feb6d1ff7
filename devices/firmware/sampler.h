/* The device's clock, and the timer that hands the DAC a sample every 256 µs. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void sampler_start(void);
bool sampler_has_room(void);

/* The middle of the time for which the next sample will be held, so that holding adds no lag. */
uint32_t sampler_next_us(void);
void sampler_push(int16_t sample);

/* Call with interrupts off. */
uint32_t clock_us(void);

/* Right across the clock's wrap, for times within 35 minutes of each other. */
static inline int32_t us_after(uint32_t time_us, uint32_t origin_us)
{
    return (int32_t)(time_us - origin_us);
}
