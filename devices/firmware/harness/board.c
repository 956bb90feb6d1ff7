#include "board.h"

#include <err.h>
#include <string.h>

#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_core.h>
#include <sim_elf.h>

#define HZ 16e6
#define BYTE_CYCLES (HZ * 10 / 115200)
#define WIRE_BYTES 65536

enum { DDRB = 0x24, PORTB = 0x25, SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E };
enum { UCSR0A = 0xC0, UBRR0L = 0xC4, UDR0 = 0xC6 };
enum { ENABLE = 1 << 1, SELECT = 1 << 2, DATA_AND_CLOCK = 1 << 3 | 1 << 5 };
enum { SPIF = 0x80, SPI_MASTER_MODE_0 = 0x50, U2X = 2 };

static avr_t *avr;
static avr_uart_t *uart;
static struct board_events tell;
/* Not simavr's count, which stands still during a boot and which some versions clear on reset. */
static uint64_t cycle, booted_cycle;

static struct {
    uint8_t bytes[WIRE_BYTES];
    uint64_t ends[WIRE_BYTES];
    size_t head, tail;
    double free_cycle;
} wire;

static struct {
    uint8_t bytes[2], count;
    unsigned overruns;
} receiver;

static struct {
    uint16_t word;
    unsigned bits;
    bool selected, closed;
    double volts;
} dac = {.volts = -2.048}; /* it powers up shut down, with its output pulled to ground */

/* simavr's receiver buffers 64 bytes and blurs their times, which would hide a slow firmware. */
static void receive(uint8_t byte)
{
    if (!avr_regbit_get(avr, uart->rxen))
        return;
    double baud = HZ / (avr->data[UCSR0A] & U2X ? 8 : 16) / (avr->data[UBRR0L] + 1);
    if (baud < 0.975 * 115200 || baud > 1.025 * 115200)
        errx(1, "the UART is set to %.0f baud", baud);
    if (receiver.count == sizeof receiver.bytes) {
        receiver.overruns++;
        return;
    }
    receiver.bytes[receiver.count++] = byte;
    avr_raise_interrupt(avr, &uart->rxc);
}

static uint8_t read_receiver(avr_t *, avr_io_addr_t, void *)
{
    uint8_t byte = receiver.bytes[0];
    receiver.bytes[0] = receiver.bytes[1];
    if (receiver.count && --receiver.count)
        avr_raise_interrupt(avr, &uart->rxc);
    else
        avr_regbit_clear(avr, uart->rxc.raised);
    return byte;
}

static void transmit(avr_irq_t *, uint32_t byte, void *)
{
    tell.sent(byte);
}

static avr_cycle_count_t finish_spi(avr_t *, avr_cycle_count_t, void *)
{
    avr->data[SPSR] |= SPIF;
    if ((avr->data[DDRB] & DATA_AND_CLOCK) == DATA_AND_CLOCK && dac.bits < 16) {
        dac.word = dac.word << 8 | avr->data[SPDR];
        dac.bits += 8;
    }
    return 0;
}

/* simavr 1.6 takes 100 µs for a byte, whatever the SPI clock. */
static void start_spi(avr_t *, avr_io_addr_t, uint8_t byte, void *)
{
    static const unsigned dividers[] = {4, 16, 64, 128};
    if ((avr->data[SPCR] & ~3) != SPI_MASTER_MODE_0)
        errx(1, "the DAC needs SPI mode 0, most significant bit first");
    unsigned divider = dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1);
    avr->data[SPDR] = byte;
    avr->data[SPSR] &= ~SPIF;
    avr_cycle_timer_register(avr, 8 * divider + 1, finish_spi, NULL);
}

static void follow_pins(void)
{
    /* A floating pin goes where its resistor pulls it: SELECT up and ENABLE down. */
    uint8_t driven = avr->data[DDRB], high = avr->data[PORTB];
    bool selected = driven & ~high & SELECT, closed = driven & high & ENABLE;
    if (selected == dac.selected && closed == dac.closed)
        return;
    bool latched = dac.selected && !selected && dac.bits == 16 && !(dac.word & 0x8000);
    if (latched) {
        int gain = !(dac.word & 0x1000) ? 0 : dac.word & 0x2000 ? 1 : 2;
        dac.volts = (gain * (dac.word & 0xFFF) - 2048) / 1000.0;
    }
    if (latched || closed != dac.closed)
        tell.output(board_now(), dac.volts, closed);
    if (selected != dac.selected)
        dac.bits = 0;
    dac.selected = selected;
    dac.closed = closed;
}

/* Stays due, since it can fire on the very instruction that puts the core to sleep. */
static avr_cycle_count_t wake(avr_t *, avr_cycle_count_t, void *)
{
    return avr->cycle + 1;
}

static void skip_sleep(avr_t *, avr_cycle_count_t) {}

static void step(void)
{
    uint64_t before = avr->cycle;
    int state = avr_run(avr);
    if (state != cpu_Running && state != cpu_Sleeping)
        errx(1, "the firmware crashed at %#x", avr->pc);
    cycle += avr->cycle > before ? avr->cycle - before : 0;
    follow_pins();
}

static void run_to(uint64_t end)
{
    if (cycle < booted_cycle && cycle < end)
        cycle = end < booted_cycle ? end : booted_cycle;
    if (cycle < end) /* or a sleeping core would skip to its own next timer */
        avr_cycle_timer_register(avr, end - cycle, wake, NULL);
    while (cycle < end)
        step();
}

static void on_reset(avr_io_t *)
{
    receiver.count = 0;
    avr->sleep = skip_sleep;
}

void board_start(const char *elf, struct board_events events)
{
    static elf_firmware_t firmware;
    static avr_io_t reset_hook = {.kind = "board", .reset = on_reset};
    tell = events;
    avr = avr_make_mcu_by_name("atmega328p");
    if (!avr || avr_init(avr) || elf_read_firmware(elf, &firmware) || !firmware.flashsize)
        errx(1, "can't load %s", elf);
    firmware.frequency = HZ;
    avr_load_firmware(avr, &firmware);
    avr_register_io(avr, &reset_hook);
    on_reset(NULL);

    for (avr_io_t *io = avr->io_port; io; io = io->next)
        if (strcmp(io->kind, "uart") == 0)
            uart = (avr_uart_t *)io;
    uart->flags = 0; /* no echo on the console, and no sleeping in real time */
    avr_irq_register_notify(uart->io.irq + UART_IRQ_OUTPUT, transmit, NULL);
    avr->io[AVR_DATA_TO_IO(UDR0)].r.c = read_receiver;
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = start_spi;
}

double board_now(void)
{
    return cycle / HZ;
}

void board_run(double until_s)
{
    uint64_t end = until_s > board_now() ? until_s * HZ + 0.5 : cycle;
    for (; wire.tail < wire.head && wire.ends[wire.tail % WIRE_BYTES] <= end; wire.tail++) {
        run_to(wire.ends[wire.tail % WIRE_BYTES]);
        receive(wire.bytes[wire.tail % WIRE_BYTES]);
    }
    run_to(end);
}

size_t board_send_room(void)
{
    return WIRE_BYTES - (wire.head - wire.tail);
}

void board_send(const uint8_t *bytes, size_t count, double at_s)
{
    if (count > board_send_room())
        errx(1, "more than %d bytes are waiting for the wire", WIRE_BYTES);
    if (wire.free_cycle < at_s * HZ)
        wire.free_cycle = at_s * HZ;
    for (size_t i = 0; i < count; i++, wire.head++) {
        wire.bytes[wire.head % WIRE_BYTES] = bytes[i];
        wire.ends[wire.head % WIRE_BYTES] = wire.free_cycle += BYTE_CYCLES;
    }
}

unsigned board_overruns(void)
{
    return receiver.overruns;
}

void board_reset(double boot_s)
{
    avr_reset(avr);
    follow_pins();
    booted_cycle = cycle + boot_s * HZ;
}

void board_hang(bool interrupts)
{
    static const uint8_t jump_to_self[] = {0xFF, 0xCF};
    while (avr->state != cpu_Sleeping) /* so that it isn't an interrupt that hangs */
        step();
    avr->pc = avr->flashend - 1;
    memcpy(avr->flash + avr->pc, jump_to_self, sizeof jump_to_self);
    avr->state = cpu_Running;
    avr_sreg_set(avr, S_I, interrupts);
}
