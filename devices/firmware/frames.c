#include "frames.h"

#include <stdbool.h>
#include <string.h>
#include <util/crc16.h>

#include "uart.h"

#define MAX_ENCODED_BYTES 40
/* In a frame this short, COBS leaves every byte but the zeros in place, behind one code byte. */
enum { KIND = 1, SEQUENCE, PAYLOAD };
#define CRC_BYTES 2

static uint16_t crc(const uint8_t *bytes, uint8_t end)
{
    uint16_t value = 0xFFFF;
    for (uint8_t at = KIND; at < end; at++)
        value = _crc_xmodem_update(value, bytes[at]);
    return value;
}

static bool decode(uint8_t *bytes, uint8_t count, struct frame *frame)
{
    if (count < PAYLOAD + CRC_BYTES || count > MAX_ENCODED_BYTES)
        return false;
    for (uint8_t at = 0; at < count;) {
        uint8_t run = bytes[at];
        if (run > count - at)
            return false;
        bytes[at] = 0;
        at += run;
    }
    uint8_t end = count - CRC_BYTES;
    *frame = (struct frame){bytes[KIND], bytes[SEQUENCE], end - PAYLOAD, bytes + PAYLOAD};
    return crc(bytes, end) == (bytes[end] | (uint16_t)bytes[end + 1] << 8);
}

enum frame_result frame_feed(uint8_t byte, struct frame *frame)
{
    static uint8_t bytes[MAX_ENCODED_BYTES + 1], held;
    if (byte) {
        if (held < sizeof bytes)
            bytes[held++] = byte;
        return FRAME_NONE;
    }
    uint8_t count = held;
    held = 0;
    if (count == 0)
        return FRAME_NONE;
    return decode(bytes, count, frame) ? FRAME_WHOLE : FRAME_DAMAGED;
}

void frame_send(const struct frame *frame)
{
    uint8_t bytes[MAX_ENCODED_BYTES + 1], end = PAYLOAD + frame->size;
    bytes[KIND] = frame->kind;
    bytes[SEQUENCE] = frame->sequence;
    memcpy(bytes + PAYLOAD, frame->payload, frame->size);
    uint16_t check = crc(bytes, end);
    bytes[end++] = check;
    bytes[end++] = check >> 8;
    bytes[end] = 0;
    for (uint8_t code = 0, at = KIND; at <= end; at++) {
        if (bytes[at] == 0) {
            bytes[code] = at - code;
            code = at;
        }
    }
    uart_write(bytes, end + 1);
}
