/* Runs the firmware in simavr:  harness pty|stepped FIRMWARE.elf LOG
 *
 * LOG gets three doubles for each change of the output: time, volts at the output, volts at the
 * DAC. With `pty` the board keeps up with CLOCK_MONOTONIC, times are on that clock, and the first
 * line printed is the pty's path. With `stepped`, time starts at 0 and passes only on `run`.
 *
 * Commands are lines on standard input, and its end is the harness's:
 *   send AT_S HEX    put bytes on the wire
 *   run UNTIL_S      let time pass (nothing more is needed with `pty`), and flush the log
 *   reset BOOT_S     press reset; the firmware starts BOOT_S later
 *   hang 0|1         hang the firmware, with interrupts off or on
 * Each is answered by a line: the UART's overruns so far and, if stepped, the device's bytes in hex.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

#define SLICE_S 0.001

static FILE *log_file, *answers;
static int pty = -1;
static double origin_s;
static char *sent_hex;
static size_t sent_size;
static FILE *sent_stream;

static double monotonic_s(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + now.tv_nsec / 1e9;
}

static void on_sent(uint8_t byte)
{
    if (pty < 0)
        fprintf(sent_stream, "%02x", byte);
    else if (write(pty, &byte, 1) < 0)
        return; /* nobody reads, so the byte is lost, as on a real line */
}

static void on_output(double at_s, double dac_v, bool closed)
{
    double record[] = {origin_s + at_s, closed ? dac_v : 0, dac_v};
    if (fwrite(record, sizeof record, 1, log_file) != 1)
        err(1, "can't write the log");
}

static void send_hex(const char *hex, double at_s)
{
    for (uint8_t byte; sscanf(hex, "%2hhx", &byte) == 1; hex += 2)
        board_send(&byte, 1, at_s);
}

static bool obey_line(void)
{
    static char *line;
    static size_t size;
    char verb[8];
    double value;
    int rest;
    if (getline(&line, &size, stdin) < 0)
        return false;
    if (sscanf(line, "%7s %lf %n", verb, &value, &rest) != 2)
        errx(1, "not a command: %s", line);
    if (strcmp(verb, "send") == 0)
        send_hex(line + rest, value - origin_s);
    else if (strcmp(verb, "run") == 0)
        board_run(value - origin_s);
    else if (strcmp(verb, "reset") == 0)
        board_reset(value);
    else if (strcmp(verb, "hang") == 0)
        board_hang(value);
    else
        errx(1, "not a command: %s", line);
    fflush(log_file);
    fflush(sent_stream);
    fprintf(answers, "%u %.*s\n", board_overruns(), (int)sent_size, sent_hex);
    fflush(answers);
    rewind(sent_stream);
    return true;
}

static void open_pty(void)
{
    struct termios settings;
    pty = posix_openpt(O_RDWR | O_NOCTTY | O_NONBLOCK);
    if (pty < 0 || grantpt(pty) || unlockpt(pty))
        err(1, "can't make a pty");
    /* Held open, so that the line outlives each host. Raw, or it would echo the replies. */
    int far_end = open(ptsname(pty), O_RDWR | O_NOCTTY);
    if (far_end < 0 || tcgetattr(far_end, &settings))
        err(1, "can't open the pty");
    cfmakeraw(&settings);
    tcsetattr(far_end, TCSANOW, &settings);
    fprintf(answers, "%s\n", ptsname(pty));
    fflush(answers);
}

/* The board trails the clock, so a byte that is read now never lands in its past. */
static void run_in_real_time(void)
{
    struct pollfd inputs[] = {{STDIN_FILENO, POLLIN, 0}, {pty, POLLIN, 0}};
    setvbuf(stdin, NULL, _IONBF, 0); /* poll can't see into a buffer */
    for (;;) {
        bool behind = monotonic_s() - origin_s - board_now() > SLICE_S;
        uint8_t bytes[256];
        inputs[1].events = board_send_room() < sizeof bytes ? 0 : POLLIN;
        poll(inputs, 2, behind ? 0 : 1000 * SLICE_S);
        ssize_t count = inputs[1].revents & POLLIN ? read(pty, bytes, sizeof bytes) : 0;
        double now_s = monotonic_s() - origin_s, slice_end_s = board_now() + SLICE_S;
        if (count > 0)
            board_send(bytes, count, now_s);
        board_run(inputs[0].revents || now_s < slice_end_s ? now_s : slice_end_s);
        if (inputs[0].revents && !obey_line())
            return;
    }
}

int main(int count, char **arguments)
{
    if (count != 4 || (strcmp(arguments[1], "pty") && strcmp(arguments[1], "stepped")))
        errx(2, "usage: harness pty|stepped FIRMWARE.elf LOG");
    if (!(log_file = fopen(arguments[3], "wb")))
        err(1, "%s", arguments[3]);
    /* simavr prints its own remarks on standard output. */
    answers = fdopen(dup(STDOUT_FILENO), "w");
    dup2(STDERR_FILENO, STDOUT_FILENO);
    sent_stream = open_memstream(&sent_hex, &sent_size);
    board_start(arguments[2], (struct board_events){on_sent, on_output});
    if (strcmp(arguments[1], "pty") == 0) {
        origin_s = monotonic_s();
        open_pty();
        run_in_real_time();
    } else {
        while (obey_line()) {}
    }
    return fclose(log_file) != 0;
}
