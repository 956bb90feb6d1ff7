#include "protocol.h"

#include <string.h>

#include "sampler.h"
#include "uart.h"
#include "waveform.h"

#define VERSION 1
#define WATCHDOG_US 250000
#define STOP_FADE_MS 100
#define HORIZON_US 500000
#define LOWEST_MHZ 500
#define HIGHEST_MHZ 100000
#define LONGEST_BURST_MS 1000
#define BACKLOG_BYTES 64

enum kind { PING = 1, ARM, SET, STOP, REPLY = 0x80 };
enum status { OK, DAMAGED, NOT_ARMED, OUT_OF_RANGE, UNKNOWN, BUSY };
enum state { FRESH, ARMED, STOPPED, TIMED_OUT };

/* The AVR is little-endian and pads nothing, so a struct is its own payload. */
struct reply {
    uint8_t status, state, version;
    uint32_t arrived_us;
    uint16_t amplitude_mv, largest_cap_mv;
};
_Static_assert(sizeof(struct reply) == 11 && sizeof(struct setting) == 16, "payload sizes");

static enum state state = FRESH;
static uint16_t cap_mv;
static uint32_t deadline_us;
static struct {
    bool known;
    uint8_t sequence;
    struct setting setting;
} last_set;

static void disarm(enum state why)
{
    if (state == ARMED) {
        waveform_stop(STOP_FADE_MS);
        state = why;
    }
}

static enum status arm(const void *payload)
{
    uint16_t wanted_mv;
    memcpy(&wanted_mv, payload, sizeof wanted_mv);
    bool was_armed = state == ARMED;
    disarm(STOPPED); /* the STOP before it may have been lost */
    if (wanted_mv > LARGEST_CAP_MV)
        return OUT_OF_RANGE;
    if (was_armed && wanted_mv != cap_mv)
        return BUSY;
    state = ARMED;
    cap_mv = wanted_mv;
    last_set.known = false;
    return OK;
}

static enum status set(const struct frame *request, uint32_t arrived_us)
{
    struct setting setting;
    memcpy(&setting, request->payload, sizeof setting);
    if (state != ARMED)
        return NOT_ARMED;
    if (last_set.known && request->sequence == last_set.sequence
        && memcmp(&setting, &last_set.setting, sizeof setting) == 0)
        return OK; /* sent again because our reply was lost */
    int32_t ahead_us = us_after(setting.at_us, arrived_us);
    if (setting.amplitude_mv > cap_mv || setting.burst_ms > LONGEST_BURST_MS
        || setting.frequency_mhz < LOWEST_MHZ || setting.frequency_mhz > HIGHEST_MHZ
        || ahead_us < -HORIZON_US || ahead_us > HORIZON_US)
        return OUT_OF_RANGE;
    if (!waveform_plan(&setting, cap_mv))
        return BUSY;
    last_set.known = true;
    last_set.sequence = request->sequence;
    last_set.setting = setting;
    return OK;
}

static enum status dispatch(const struct frame *request, uint32_t arrived_us)
{
    if (request->kind == PING && request->size == 0)
        return OK;
    if (request->kind == ARM && request->size == sizeof cap_mv)
        return arm(request->payload);
    if (request->kind == SET && request->size == sizeof(struct setting))
        return set(request, arrived_us);
    if (request->kind == STOP && request->size == 0) {
        disarm(STOPPED);
        return OK;
    }
    return UNKNOWN;
}

static void answer(uint8_t sequence, enum status status, uint32_t arrived_us)
{
    struct reply reply = {
        status, state, VERSION, arrived_us, waveform_amplitude_mv(), LARGEST_CAP_MV,
    };
    frame_send(&(struct frame){REPLY, sequence, sizeof reply, &reply});
}

void protocol_obey(const struct frame *request, uint32_t arrived_us)
{
    enum status status = dispatch(request, arrived_us);
    if (status == OK)
        deadline_us = arrived_us + WATCHDOG_US;
    answer(request->sequence, status, arrived_us);
}

void protocol_report_damage(uint32_t arrived_us)
{
    /* Noise can ask for more replies than the line carries. Those to whole frames come first. */
    if (uart_unsent() < BACKLOG_BYTES)
        answer(0, DAMAGED, arrived_us);
}

void protocol_watch(uint32_t now_us)
{
    if (state == ARMED && us_after(now_us, deadline_us) > 0)
        disarm(TIMED_OUT);
}
