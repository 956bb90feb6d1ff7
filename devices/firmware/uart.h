/* 115200 baud, 8N1, buffered both ways. Nothing here waits. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void uart_start(void);
bool uart_has_byte(void);

/* For a zero byte, which ends a frame, this also gives the time of its arrival. */
uint8_t uart_read(uint32_t *arrived_us);

uint8_t uart_unsent(void);

/* All of the bytes, or none if they don't fit. */
void uart_write(const uint8_t *bytes, uint8_t count);
