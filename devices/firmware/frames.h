/* Frames: kind, sequence, payload and CRC-16, COBS-encoded and closed by a zero byte. */
#pragma once

#include <stdint.h>

struct frame {
    uint8_t kind, sequence, size;
    const void *payload;
};

enum frame_result { FRAME_NONE, FRAME_WHOLE, FRAME_DAMAGED };

/* A whole frame's payload is good until the next call. */
enum frame_result frame_feed(uint8_t byte, struct frame *frame);
void frame_send(const struct frame *frame);
