/* Plays a script to the library, on this computer or on an emulated Cortex-M4.
 *
 *   replay SCRIPT RESULTS AES_BLOCKS
 *
 * tests/firmware/programs.py writes the script and reads the results. Both are little-endian.
 * The emulator has no AES, so it is given the blocks that a run on the computer has noted. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "darc_caster.h"

enum { FEED, POSITION, FLUSH };

struct setup {
    uint32_t link, decoder_count, early_packet_count, key_count;
    char network[44], station[44];
    uint8_t keys[DARC_MAX_KEYS][16];
};

struct step {
    uint32_t action, now, size;
};

struct result {
    uint32_t state, address, ticks, size;
    darc_counts counts;
};

static FILE *aes_blocks;
static uint8_t rtcm[1 << 20];
static struct result result;

static void require(bool condition) {
    if (!condition) exit(3);
}

#ifdef __arm__
/* SysTick. It counts down, and is read again before it can wrap twice. */
static volatile uint32_t *const timer = (volatile uint32_t *)0xE000E010;
static uint32_t started;

static void start_timer(void) {
    started = timer[2];
}

static void stop_timer(void) {
    result.ticks += (started - timer[2]) & 0xFFFFFF;
}

static void prepare(const struct setup *setup, const char *path) {
    (void)setup;
    aes_blocks = fopen(path, "rb");
    timer[1] = 0xFFFFFF;
    timer[0] = 5;
    /* Two million instructions, by which ticks are turned into those. */
    uint32_t rounds = 1000000;
    start_timer();
    __asm__ volatile("1: subs %0, #1\n bne 1b" : "+r"(rounds) : : "cc");
    stop_timer();
}

static void aes(void *context, unsigned key, uint8_t block[16]) {
    uint8_t noted[17];
    (void)context;
    stop_timer();
    require(fread(noted, 17, 1, aes_blocks) && noted[0] == key && !memcmp(noted + 1, block, 16));
    require(fread(block, 16, 1, aes_blocks));
    start_timer();
}
#else
#include "../filter/aes.h"

static void start_timer(void) {}
static void stop_timer(void) {}

static void prepare(const struct setup *setup, const char *path) {
    aes_blocks = fopen(path, "wb");
    for (unsigned key = 0; key < setup->key_count; key++) {
        require(!aes_set_key(key, setup->keys[key]));
    }
}

static void aes(void *context, unsigned key, uint8_t block[16]) {
    fputc((int)key, aes_blocks);
    fwrite(block, 16, 1, aes_blocks);
    aes_encrypt(context, key, block);
    fwrite(block, 16, 1, aes_blocks);
}
#endif

static void collect(void *context, const uint8_t *frame, size_t size) {
    (void)context;
    require(size <= DARC_MAX_RTCM && size == 6 + 256U * frame[1] + frame[2]);
    require(result.size + size <= sizeof rtcm);
    memcpy(rtcm + result.size, frame, size);
    result.size += (uint32_t)size;
}

static void write_result(const darc_rover *rover, FILE *results) {
    darc_status status;
    darc_get_status(rover, &status);
    result.state = status.state;
    result.address = status.address;
    result.counts = status.counts;
    fwrite(&result, sizeof result, 1, results);
    fwrite(rtcm, 1, result.size, results);
    result.ticks = result.size = 0;
}

/* Not zeroed, and of the exact size, so that the sanitizers see any step beyond. */
static void *allocate(size_t size) {
    void *memory = malloc(size ? size : 1);
    require(memory);
    return memset(memory, 0xA5, size);
}

int main(int count, char **arguments) {
    static struct setup setup;
    require(count >= 4);
    arguments += count - 3;
    FILE *script = fopen(arguments[0], "rb"), *results = fopen(arguments[1], "wb");
    require(script && results && fread(&setup, sizeof setup, 1, script));
    prepare(&setup, arguments[2]);

    darc_rover *rover = allocate(sizeof *rover);
    const darc_config config = {
        .link = (darc_link)setup.link,
        .network = setup.network[0] ? setup.network : NULL,
        .station = setup.station[0] ? setup.station : NULL,
        .decoders = allocate(setup.decoder_count * sizeof(darc_decoder)),
        .decoder_count = setup.decoder_count,
        .early_packets = allocate(setup.early_packet_count * sizeof(darc_early_packet)),
        .early_packet_count = setup.early_packet_count,
        .key_count = setup.key_count,
        .aes = aes,
        .on_rtcm = collect};
    const char *problem = darc_init(rover, &config);
    if (problem) fputs(problem, stderr);
    require(!problem);
    write_result(rover, results);

    for (struct step step; fread(&step, sizeof step, 1, script);) {
        void *bytes = allocate(step.size);
        const int32_t *place = bytes;
        require(fread(bytes, 1, step.size, script) == step.size);
        start_timer();
        if (step.action == FEED) darc_feed(rover, bytes, step.size, step.now);
        if (step.action == POSITION) require(darc_set_position(rover, place[0], place[1]));
        if (step.action == FLUSH) darc_flush(rover);
        stop_timer();
        write_result(rover, results);
        free(bytes);
    }
    free(config.decoders);
    free(config.early_packets);
    free(rover);
    fclose(script);
    fclose(aes_blocks);
    exit(fclose(results));
}
