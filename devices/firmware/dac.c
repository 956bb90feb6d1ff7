#include "dac.h"

#include <avr/io.h>

#define ENABLE _BV(PB1) /* D9. It floats in a reset, when a pull-down opens the switch. */
#define SELECT _BV(PB2) /* D10 */
#define DATA _BV(PB3)   /* D11 */
#define CLOCK _BV(PB5)  /* D13 */

#define CHANNEL_A_GAIN_1_ACTIVE 0x3000
#define MID_SCALE 2048

static void shift_out(uint8_t byte)
{
    SPDR = byte;
    loop_until_bit_is_set(SPSR, SPIF);
}

void dac_start(void)
{
    PORTB = SELECT;
    DDRB = ENABLE | SELECT | DATA | CLOCK;
    SPCR = _BV(SPE) | _BV(MSTR);
    SPSR = _BV(SPI2X);
    dac_write(SILENCE); /* the DAC keeps its last value through our reset */
}

void dac_write(int16_t sample)
{
    uint16_t word = CHANNEL_A_GAIN_1_ACTIVE | (MID_SCALE + (sample == SILENCE ? 0 : sample));
    PORTB &= ~SELECT;
    shift_out(word >> 8);
    shift_out(word);
    PORTB |= SELECT;
    if (sample == SILENCE)
        PORTB &= ~ENABLE;
    else
        PORTB |= ENABLE;
}
