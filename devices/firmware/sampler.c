#include "sampler.h"

#include <avr/interrupt.h>

#include "dac.h"

#define PERIOD_US 256
#define COUNTS_A_US 2
#define WRITE_US 6 /* from the timer's match to the DAC's latch */
#define AHEAD 4    /* samples: they cover the handling of a frame. A power of two. */

/* The clock wraps a second after reset, so a host that mishandles it fails before any current. */
#define BOOT_US (-(UINT32_C(1) << 20))

static volatile uint32_t tick_us = BOOT_US;
static uint32_t next_us = BOOT_US + (AHEAD + 1) * PERIOD_US + WRITE_US + PERIOD_US / 2;
static volatile int16_t samples[AHEAD];
static volatile uint8_t pushed = AHEAD, played;
static volatile bool starved;

void sampler_start(void)
{
    for (uint8_t i = 0; i < AHEAD; i++)
        samples[i] = SILENCE;
    /* A boot loader may have left the timer running. */
    TCCR1B = 0;
    TCCR1A = 0;
    TCNT1 = 0;
    OCR1A = PERIOD_US * COUNTS_A_US - 1;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    TCCR1B = _BV(WGM12) | _BV(CS11);
}

bool sampler_has_room(void)
{
    return !starved && (uint8_t)(pushed - played) < AHEAD;
}

uint32_t sampler_next_us(void)
{
    return next_us;
}

void sampler_push(int16_t sample)
{
    samples[pushed % AHEAD] = sample;
    pushed++;
    next_us += PERIOD_US;
}

uint32_t clock_us(void)
{
    uint16_t within_us = TCNT1 / COUNTS_A_US;
    bool tick_owed = bit_is_set(TIFR1, OCF1A) && within_us < PERIOD_US / 2;
    return tick_us + within_us + (tick_owed ? PERIOD_US : 0);
}

ISR(TIMER1_COMPA_vect)
{
    /* For good: later samples would be out of phase. The hardware watchdog then resets us. */
    if (played == pushed)
        starved = true;
    dac_write(starved ? SILENCE : samples[played++ % AHEAD]);
    tick_us += PERIOD_US;
}
