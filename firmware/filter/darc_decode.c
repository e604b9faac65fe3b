/* darc-decode: the library as a filter, for POSIX systems. */
#include <ctype.h>
#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "aes.h"
#include "darc_caster.h"

enum { FAILED = 1, WRONG_CALL = 2 };
enum { KEY_SIZE = 16, KEY_DIGITS = 32, MAX_KEY_FILE = 4096 };
enum { ADDRESSES = 512, BLOCK_BYTES = 36, BLOCK_MS = 18 };
enum { POLL_MS = 500, SETTLED_MS = 2000, PATIENCE_BYTES = 1 << 20 };

static const char usage[] =
    "usage: darc-decode [--darc] [--station NAME] [--network NAME] [--key FILE]\n"
    "                   [--position LAT,LON] < IN > OUT\n\n"
    "Turns a radio's bytes, in air format 2 with the method iar3, into RTCM 3.\n\n"
    "  --darc              the input is DARC blocks\n"
    "  --station NAME      give this station; by default the nearest, or any\n"
    "  --network NAME      hear only this network\n"
    "  --key FILE          a key from `caster keygen`; up to four\n"
    "  --position LAT,LON  where the receiver is, in degrees\n";

static darc_rover rover;
static darc_decoder decoders[64];
static darc_early_packet early_packets[256];
static char names[ADDRESSES][DARC_MAX_NAME + 1];

__attribute__((noreturn, format(printf, 2, 3))) static void fail(int code, const char *text, ...) {
    va_list values;
    va_start(values, text);
    fputs("darc-decode: ", stderr);
    vfprintf(stderr, text, values);
    fputc('\n', stderr);
    va_end(values);
    exit(code);
}

static void write_rtcm(void *context, const uint8_t *frame, size_t size) {
    (void)context;
    fwrite(frame, 1, size, stdout);
}

static void note_name(void *context, const char *name, unsigned address) {
    (void)context;
    snprintf(names[address], sizeof names[address], "%s", name);
}

static bool is_key(const char *text, size_t size) {
    return size == KEY_DIGITS && strspn(text, "0123456789abcdefABCDEF") == size;
}

static void add_key(darc_config *config, const char *path) {
    char text[MAX_KEY_FILE + 1] = {0};
    uint8_t secret[KEY_SIZE];
    if (config->key_count == DARC_MAX_KEYS) fail(WRONG_CALL, "a rover holds at most 4 keys");
    FILE *file = fopen(path, "rb");
    const size_t size = file ? fread(text, 1, MAX_KEY_FILE, file) : 0;
    if (!file && is_key(path, strlen(path))) fail(WRONG_CALL, "--key takes a file, not the key");
    if (!file || ferror(file)) fail(WRONG_CALL, "the key file %s: %s", path, strerror(errno));
    fclose(file);

    const char *start = strncmp(text, "\xEF\xBB\xBF", 3) ? text : text + 3, *end = text + size;
    while (isspace((unsigned char)*start)) start++;
    while (end > start && isspace((unsigned char)end[-1])) end--;
    if (size == MAX_KEY_FILE || !is_key(start, (size_t)(end - start))) {
        fail(WRONG_CALL, "%s: a key is 32 hexadecimal digits, saved as ASCII or UTF-8; "
                         "`caster keygen` makes one", path);
    }
    for (size_t at = 0; at < sizeof secret; at++) {
        const char digits[] = {start[2 * at], start[2 * at + 1], 0};
        secret[at] = (uint8_t)strtoul(digits, NULL, 16);
    }
    const char *problem = aes_set_key(config->key_count++, secret);
    if (problem) fail(WRONG_CALL, "%s", problem);
}

static void set_position(const char *text) {
    char *comma = NULL, *end = NULL;
    const double north = strtod(text, &comma), east = strtod(comma + (*comma == ','), &end);
    if (comma == text || *comma != ',' || end == comma + 1 || *end ||
        !(north >= -90 && north <= 90 && east >= -180 && east <= 180)) {
        fail(WRONG_CALL, "--position is LAT,LON in degrees, such as 50.1,8.7, not '%s'", text);
    }
    (void)darc_set_position(&rover, (int32_t)(north * 1e7), (int32_t)(east * 1e7));
}

/* The value of that option, as `--name value` or `--name=value`. NULL for another argument. */
static const char *value_of(const char *option, char ***arguments) {
    const char *argument = **arguments;
    const size_t size = strlen(option);
    if (strncmp(argument, option, size) != 0) return NULL;
    if (argument[size]) return argument[size] == '=' ? argument + size + 1 : NULL;
    const char *value = *++*arguments;
    if (!value || strncmp(value, "--", 2) == 0) fail(WRONG_CALL, "%s needs a value", option);
    return value;
}

static darc_link configure(char **arguments) {
    darc_config config = {.decoders = decoders,
                          .decoder_count = sizeof decoders / sizeof decoders[0],
                          .early_packets = early_packets,
                          .early_packet_count = sizeof early_packets / sizeof early_packets[0],
                          .aes = aes_encrypt,
                          .on_rtcm = write_rtcm,
                          .on_listed = note_name};
    const char *position = NULL;
    for (; *arguments; arguments++) {
        const char *value = NULL;
        if (strcmp(*arguments, "--help") == 0 || strcmp(*arguments, "-h") == 0) {
            fputs(usage, stdout);
            exit(0);
        } else if (strcmp(*arguments, "--darc") == 0) {
            config.link = DARC_BLOCKS;
        } else if ((value = value_of("--station", &arguments))) {
            config.station = strcmp(value, "NEAREST") ? value : NULL;
        } else if ((value = value_of("--network", &arguments))) {
            config.network = value;
        } else if ((value = value_of("--key", &arguments))) {
            add_key(&config, value);
        } else if ((value = value_of("--position", &arguments))) {
            position = value;
        } else {
            fail(WRONG_CALL, "unknown argument '%s'; it reads standard input, see --help",
                 *arguments);
        }
    }
    if (position && config.station) fail(WRONG_CALL, "give --station or --position, not both");
    const char *problem = darc_init(&rover, &config);
    if (problem) fail(WRONG_CALL, "%s", problem);
    if (position) set_position(position);
    return config.link;
}

static uint64_t clock_ms(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static void print_state(const darc_status *status) {
    const char *separator = "; heard of: ";
    fputs(darc_state_text(status->state), stderr);
    if (status->address != DARC_NO_ADDRESS) {
        fprintf(stderr, " (%s, network %s)", names[status->address], status->network);
    }
    for (size_t at = 0; status->state == DARC_NO_STATION && at < ADDRESSES; at++) {
        if (!names[at][0]) continue;
        fprintf(stderr, "%s%s", separator, names[at]);
        separator = ", ";
    }
    fputc('\n', stderr);
}

/* Tells of each state that has lasted a while. */
static void report(const darc_status *status, uint64_t now) {
    static darc_status latest, told = {.state = DARC_TUNING_IN};
    static uint64_t since;
    if (status->state != latest.state || status->address != latest.address) since = now;
    latest = *status;
    if (now - since < SETTLED_MS) return;
    if (status->state == told.state && status->address == told.address) return;
    told = *status;
    fputs("darc-decode: ", stderr);
    print_state(status);
}

/* Gives the number of bytes, which is 0 if none came for a while, or -1 at the end. */
static ssize_t read_input(uint8_t *bytes, size_t room) {
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    if (poll(&input, 1, POLL_MS) <= 0) return 0;
    const ssize_t size = read(STDIN_FILENO, bytes, room);
    if (size >= 0) return size ? size : -1;
    if (errno != EINTR && errno != EAGAIN) fail(FAILED, "cannot read: %s", strerror(errno));
    return 0;
}

static void flush_output(void) {
    if (fflush(stdout) || ferror(stdout)) fail(FAILED, "cannot write: %s", strerror(errno));
}

static int conclude(darc_link link) {
    darc_status status;
    darc_flush(&rover);
    flush_output();
    darc_get_status(&rover, &status);
    const darc_counts *counts = &status.counts;
    if (counts->epochs) {
        fprintf(stderr, "darc-decode: %lu epochs given, %lu withheld; %lu of %lu blocks lost; "
                        "%lu packets refused, %lu in other formats\n",
                (unsigned long)counts->epochs,
                (unsigned long)counts->thin_epochs + counts->unplaced_epochs,
                (unsigned long)counts->blocks_lost, (unsigned long)counts->blocks,
                (unsigned long)counts->refused + counts->malformed,
                (unsigned long)counts->other_format);
        return 0;
    }
    if (!counts->packets && status.state <= DARC_NO_BEACON) {
        fail(FAILED, "no epoch was decoded: the input has no beacon of air format 2; %s",
             link == DARC_RADIO ? "DARC blocks need --darc" : "a radio's bytes need no --darc");
    }
    fputs("darc-decode: no epoch was decoded: ", stderr);
    print_state(&status);
    return FAILED;
}

int main(int count, char **arguments) {
    static uint8_t bytes[1 << 14];
    const darc_link link = configure(arguments + (count > 0));
    const uint64_t start = clock_ms();
    uint64_t total = 0;
    bool any_valid = false;
    for (ssize_t size; (size = read_input(bytes, sizeof bytes)) >= 0;) {
        const uint64_t waited = clock_ms() - start;
        darc_status status;
        size_t at = 0;
        /* Blocks tell the time themselves, so a file of them is decoded as it was on the air. */
        do {
            size_t slice = (size_t)size - at;
            if (link == DARC_BLOCKS && slice > BLOCK_BYTES) slice = BLOCK_BYTES;
            const uint64_t on_air = link == DARC_BLOCKS ? total / BLOCK_BYTES * BLOCK_MS : 0;
            darc_feed(&rover, bytes + at, slice, (uint32_t)(on_air > waited ? on_air : waited));
            at += slice;
            total += slice;
        } while (at < (size_t)size);
        flush_output();
        darc_get_status(&rover, &status);
        report(&status, waited);
        any_valid = any_valid || status.state > DARC_NO_BEACON || status.counts.packets ||
                    (link == DARC_BLOCKS && status.counts.blocks);
        if (total >= PATIENCE_BYTES && !any_valid) break;
    }
    return conclude(link);
}
