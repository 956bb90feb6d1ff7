/* The waveform generator. docs/firmware.md has the wiring, docs/serial-protocol.md the bytes.
 *
 * Interrupts only move bytes and samples. Every decision is taken in this loop, so no command can
 * find the waveform half updated.
 */
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "dac.h"
#include "frames.h"
#include "protocol.h"
#include "sampler.h"
#include "uart.h"
#include "waveform.h"

static void render(void)
{
    uint32_t at_us = sampler_next_us();
    waveform_advance(at_us);
    protocol_watch(at_us);
    sampler_push(waveform_sample());
    /* Only here: there is room for a sample only while the timer's interrupt runs too. */
    wdt_reset();
}

static void listen(void)
{
    uint32_t arrived_us;
    uint8_t byte = uart_read(&arrived_us);
    struct frame request;
    switch (frame_feed(byte, &request)) {
    case FRAME_WHOLE:
        protocol_obey(&request, arrived_us);
        break;
    case FRAME_DAMAGED:
        protocol_report_damage(arrived_us);
        break;
    case FRAME_NONE:
        break;
    }
}

static void idle(void)
{
    cli();
    if (!sampler_has_room() && !uart_has_byte()) {
        sei(); /* takes effect after the next instruction, so no wake-up is missed */
        sleep_cpu();
    }
    sei();
}

int main(void)
{
    MCUSR = 0;
    wdt_enable(WDTO_15MS);
    dac_start();
    uart_start();
    sampler_start();
    waveform_start(clock_us());
    set_sleep_mode(SLEEP_MODE_IDLE);
    sleep_enable();
    sei();
    for (;;) {
        if (sampler_has_room())
            render();
        else if (uart_has_byte())
            listen();
        else
            idle();
    }
}
