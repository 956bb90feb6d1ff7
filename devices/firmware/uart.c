#include "uart.h"

#include <avr/interrupt.h>

#include "sampler.h"

/* 256 bytes, so that the indices wrap by themselves. */
struct ring {
    uint8_t head, tail, bytes[256];
};

static volatile struct ring incoming, outgoing;

static uint8_t used(volatile struct ring *ring)
{
    return ring->head - ring->tail;
}

static void put(volatile struct ring *ring, uint8_t byte)
{
    uint8_t head = ring->head;
    ring->bytes[head] = byte;
    ring->head = head + 1;
}

static uint8_t take(volatile struct ring *ring)
{
    uint8_t tail = ring->tail, byte = ring->bytes[tail];
    ring->tail = tail + 1;
    return byte;
}

void uart_start(void)
{
    UCSR0A = _BV(U2X0);
    UBRR0 = 16; /* 117,647 baud, the nearest that 16 MHz gives */
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UCSR0B = _BV(RXCIE0) | _BV(RXEN0) | _BV(TXEN0);
}

bool uart_has_byte(void)
{
    return used(&incoming);
}

uint8_t uart_read(uint32_t *arrived_us)
{
    uint8_t byte = take(&incoming);
    *arrived_us = 0;
    if (byte == 0)
        for (uint8_t i = 0; i < sizeof *arrived_us; i++)
            *arrived_us = *arrived_us >> 8 | (uint32_t)take(&incoming) << 24;
    return byte;
}

uint8_t uart_unsent(void)
{
    return used(&outgoing);
}

void uart_write(const uint8_t *bytes, uint8_t count)
{
    if (count > UINT8_MAX - used(&outgoing))
        return;
    while (count--)
        put(&outgoing, *bytes++);
    UCSR0B |= _BV(UDRIE0);
}

ISR(USART_RX_vect)
{
    uint8_t byte = UDR0;
    if (used(&incoming) >= UINT8_MAX - sizeof(uint32_t))
        return; /* the frame's CRC will tell */
    put(&incoming, byte);
    if (byte == 0) {
        uint32_t now_us = clock_us();
        for (uint8_t i = 0; i < sizeof now_us; i++, now_us >>= 8)
            put(&incoming, now_us);
    }
}

ISR(USART_UDRE_vect)
{
    if (used(&outgoing))
        UDR0 = take(&outgoing);
    else
        UCSR0B &= ~_BV(UDRIE0);
}
