/* A target for libFuzzer. An input is a byte of settings, then steps: an action, a size, bytes. */
#include <stdlib.h>

#include "darc_iar3.h"

enum { LINK_BYTES, PACKET, CHECKED_PACKET, CONTENT, TRIMMED_CONTENT, WAIT, MOVE, FLUSH, ACTIONS };

static void require(bool condition) {
    if (!condition) abort();
}

/* With this cipher every text is plain and every tag is zeros, so keyed packets get through. */
static void no_aes(void *context, unsigned key, uint8_t block[16]) {
    (void)context;
    memset(block, (int)key, 16);
}

static void check_frame(void *context, const uint8_t *frame, size_t size) {
    (void)context;
    require(size <= DARC_MAX_RTCM && frame[0] == 0xD3 && darc_number(frame + 1, 2) + 6 == size);
    require(darc_crc(0, frame, size) == 0);
}

static void check_name(void *context, const char *name, unsigned address) {
    (void)context;
    require(strlen(name) <= DARC_MAX_NAME && address < DARC_DIRECTORY_ADDRESS);
}

/* A changed iar3 packet seldom ends where its fields do, so this finds where that is. */
static size_t sound_size(const uint8_t *packet, size_t size) {
    struct darc_header header;
    for (size_t each = size; each; each--) {
        if (darc_read_packet(packet, each, &header, NULL, NULL)) return each;
    }
    return size;
}

static void act(darc_rover *rover, unsigned byte, uint8_t *bytes, size_t size) {
    const unsigned action = byte % ACTIONS, which = byte / ACTIONS % 16;
    const unsigned address = which == 15 ? DARC_DIRECTORY_ADDRESS : DARC_FIRST_ADDRESS + which;
    if (action == CHECKED_PACKET || action == PACKET) bytes[0] |= DARC_FORMAT_2;
    if (action == CHECKED_PACKET && size > 3) {
        darc_put_number(bytes + size - 3, 3, ~darc_crc(0, bytes, size - 3));
    }
    if (action == TRIMMED_CONTENT) size = sound_size(bytes, size);
    switch (action) {
    case LINK_BYTES: darc_feed(rover, bytes, size, rover->now + 18); break;
    case PACKET:
    case CHECKED_PACKET: (void)darc_take_packet(rover, address, bytes, size); break;
    case WAIT: darc_feed(rover, NULL, 0, rover->now + (darc_number(bytes, size) >> which)); break;
    case MOVE:
        (void)darc_set_position(rover, (int32_t)darc_number(bytes, size / 2),
                                (int32_t)darc_number(bytes, size));
        break;
    case FLUSH: darc_flush(rover); break;
    default: darc_take_content(rover, address, bytes, size, rover->now);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size) {
    static darc_rover rover;
    static darc_decoder decoders[2];
    static darc_early_packet early_packets[3];
    if (!size) return 0;
    const darc_config config = {.link = input[0] & 1 ? DARC_BLOCKS : DARC_RADIO,
                                .station = input[0] & 2 ? "ROOF" : NULL,
                                .decoders = decoders,
                                .decoder_count = input[0] & 4 ? 2 : 1,
                                .early_packets = early_packets,
                                .early_packet_count = 3,
                                .key_count = input[0] & 8 ? 2 : 0,
                                .aes = no_aes,
                                .on_rtcm = check_frame,
                                .on_listed = check_name};
    require(!darc_init(&rover, &config));
    for (size_t at = 1; at + 2 < size && at + 2 + input[at + 1] <= size; at += 2U + input[at + 1]) {
        darc_status status;
        const size_t step_size = input[at + 1];
        if (!step_size) continue;
        uint8_t *bytes = malloc(step_size);
        act(&rover, input[at], memcpy(bytes, input + at + 2, step_size), step_size);
        free(bytes);
        darc_get_status(&rover, &status);
        require(*darc_state_text(status.state));
    }
    darc_flush(&rover);
    return 0;
}
