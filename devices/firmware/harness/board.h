/* The board of docs/firmware.md in simavr: microcontroller, serial line, DAC and output switch.
 * Times are seconds since power-up. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct board_events {
    void (*sent)(uint8_t byte);
    /* On each write to the DAC and each move of the switch. The output is 0 V while it is open. */
    void (*output)(double at_s, double dac_v, bool closed);
};

void board_start(const char *elf, struct board_events events);
double board_now(void);
void board_run(double until_s);

/* The bytes go on the wire from `at_s`, or behind those that are still on it. */
void board_send(const uint8_t *bytes, size_t count, double at_s);
size_t board_send_room(void);

/* Bytes that came while the UART's two-byte buffer was full. */
unsigned board_overruns(void);

/* The pins float and bytes are lost for `boot_s`, as while a boot loader runs. */
void board_reset(double boot_s);

/* Sends the main loop into a loop without end. */
void board_hang(bool interrupts);
