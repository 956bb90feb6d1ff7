/* What each request means: arming, the limits, the heartbeat and the replies. */
#pragma once

#include "frames.h"

void protocol_obey(const struct frame *request, uint32_t arrived_us);
void protocol_report_damage(uint32_t arrived_us);

/* Stops the output if the host has gone quiet. */
void protocol_watch(uint32_t now_us);
