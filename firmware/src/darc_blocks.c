/* A stream of bits to packets: "Blocks" and "Long messages" in format-darc.md. */
#include "darc_internal.h"
#include "darc_tables.h"

#ifndef DARC_WITHOUT_BLOCKS

enum {
    BIC_BITS = 16,
    BLOCK_BITS = 288,
    PARITY_BIC = 3,
    FRAGMENT_BYTES = 20,
    COUNTERS = 16,
    LONG_MESSAGE_CHANNEL = 0xA,
    CRC6 = 0x59
};

static uint8_t mirrored(unsigned byte) {
    byte = (byte & 0x0F) << 4 | byte >> 4;
    byte = (byte & 0x33) << 2 | (byte >> 2 & 0x33);
    return (uint8_t)((byte & 0x55) << 1 | (byte >> 1 & 0x55));
}

static bool has_crc6(const uint8_t *bytes, size_t size) {
    uint32_t remainder = 0;
    while (size--) remainder = darc_remainder(remainder, *bytes++, 8, CRC6, 6);
    return remainder == 0;
}

/* Layer 4. The message must be whole, stand alone and be plain data. */
static void take_message(darc_rover *rover, struct darc_blocks *blocks) {
    uint8_t *message = blocks->message;
    const bool extended = message[0] & 2;
    const size_t start = extended ? 5 : 4;
    const uint32_t head = darc_number(message, 3), tail = darc_number(message + start - 2, 2);
    const unsigned address = (unsigned)(extended ? head >> 3 & 0x3FFF : head >> 8 & 0x1FF);
    const size_t size = tail >> 6 & 0xFF, end = start + size;

    if (!has_crc6(message, start) || (message[0] & 0x0C) != 0x0C || tail >> 14) return;
    if (message[0] >> 4 && !blocks->sure_of_start) return;
    if (end > blocks->message_size || blocks->message_size - end > FRAGMENT_BYTES) return;
    for (size_t at = end; at < blocks->message_size; at++) {
        if (message[at]) return;
    }
    if (!size || address > DARC_DIRECTORY_ADDRESS) return;
    if (message[start] < DARC_FORMAT_2) {
        rover->counts.other_format++;
    } else if (!darc_take_packet(rover, address, message + start, size)) {
        rover->counts.refused++;
    }
}

static void miss(struct darc_blocks *blocks) {
    if (blocks->unread < COUNTERS) blocks->unread++;
}

/* Layer 3. The body is in the order of the air. */
static void take_body(darc_rover *rover, struct darc_blocks *blocks, const uint8_t *body) {
    const unsigned fields = mirrored(body[0]) | (unsigned)mirrored(body[1]) << 8;
    const unsigned counter = fields >> 6 & (COUNTERS - 1);
    if ((fields & 0xF) != LONG_MESSAGE_CHANNEL) {
        if (blocks->message_size) blocks->interleaved = true;
        return;
    }
    if (!has_crc6(body, 2)) {
        miss(blocks);
        return;
    }
    if (counter != blocks->counter || blocks->unread >= (blocks->interleaved ? COUNTERS : 1) ||
        blocks->message_size == sizeof blocks->message) {
        blocks->message_size = 0;
        blocks->sure_of_start = false;
    }
    blocks->counter = (uint8_t)((counter + 1) % COUNTERS);
    blocks->unread = 0;
    for (unsigned at = 0; at < FRAGMENT_BYTES; at++) {
        blocks->message[blocks->message_size++] = mirrored(body[2 + at]);
    }
    if (fields & 0x20) {
        take_message(rover, blocks);
        blocks->message_size = 0;
        blocks->sure_of_start = true;
    }
}

static unsigned byte_at(const struct darc_blocks *blocks, int bit) {
    const uint8_t *bytes = blocks->bits + bit / 8;
    const int shift = bit % 8;
    return (shift ? (unsigned)(bytes[0] << shift | bytes[1] >> (8 - shift)) : bytes[0]) & 0xFF;
}

static unsigned bic_at(const struct darc_blocks *blocks, int start) {
    return byte_at(blocks, start) << 8 | byte_at(blocks, start + 8);
}

static bool read_body(const struct darc_blocks *blocks, int start, uint8_t *body) {
    for (int at = 0; at < DARC_BODY_BYTES; at++) {
        body[at] = (uint8_t)(byte_at(blocks, start + BIC_BITS + 8 * at) ^ darc_table_scrambler[at]);
    }
    return darc_repair_body(body);
}

/* Goes back over the held blocks, on the borders that a good block at `start` has. */
static void move_borders(struct darc_blocks *blocks, int start) {
    int earliest = blocks->cursor - blocks->held * BLOCK_BITS - BLOCK_BITS / 2;
    if (earliest < 0) earliest = 0;
    if (earliest > start) earliest = start;
    blocks->cursor = (int16_t)(earliest + (start - earliest) % BLOCK_BITS);
    blocks->searched = (int16_t)(start + 1);
    blocks->held = 0;
    blocks->unread = COUNTERS;
}

/* Looks for an exact BIC with a good body, on other borders and no later than `last`. */
DARC_NOINLINE static void search(struct darc_blocks *blocks, int last) {
    uint8_t body[DARC_BODY_BYTES];
    while (blocks->searched <= last) {
        const int start = blocks->searched++;
        const unsigned bic = bic_at(blocks, start);
        for (unsigned each = 0; each <= PARITY_BIC; each++) {
            if (bic == darc_table_bics[each] && (start - blocks->cursor) % BLOCK_BITS &&
                read_body(blocks, start, body)) {
                move_borders(blocks, start);
                return;
            }
        }
    }
}

static void lose_held(darc_rover *rover, struct darc_blocks *blocks, unsigned kept) {
    if (blocks->held <= kept) return;
    if (rover->has_block) {
        rover->counts.blocks += blocks->held - kept;
        rover->counts.blocks_lost += blocks->held - kept;
    }
    blocks->held = (uint8_t)kept;
}

static void advance(darc_rover *rover, struct darc_blocks *blocks) {
    uint8_t body[DARC_BODY_BYTES];
    while (blocks->cursor + BLOCK_BITS <= 8 * blocks->size) {
        const int start = blocks->cursor;
        blocks->cursor = (int16_t)(start + BLOCK_BITS);
        if (!read_body(blocks, start, body)) {
            blocks->held++;
            miss(blocks);
            search(blocks, start - 1);
            lose_held(rover, blocks, DARC_LOOK_BACK_BLOCKS);
            continue;
        }
        if (blocks->searched <= start) blocks->searched = (int16_t)(start + 1);
        lose_held(rover, blocks, 0);
        darc_count_block(rover);
        if (bic_at(blocks, start) != darc_table_bics[PARITY_BIC]) take_body(rover, blocks, body);
    }
}

/* Keeps the held blocks and the one before them. */
static void make_room(struct darc_blocks *blocks) {
    const int spent = (blocks->cursor - (blocks->held + 1) * BLOCK_BITS) / 8;
    blocks->size = (uint16_t)(blocks->size - spent);
    memmove(blocks->bits, blocks->bits + spent, blocks->size);
    blocks->cursor = (int16_t)(blocks->cursor - 8 * spent);
    blocks->searched = (int16_t)(blocks->searched > 8 * spent ? blocks->searched - 8 * spent : 0);
}

void darc_blocks_feed(darc_rover *rover, const uint8_t *bytes, size_t size) {
    struct darc_blocks *blocks = &rover->link.blocks;
    while (size--) {
        if (blocks->size == sizeof blocks->bits) make_room(blocks);
        blocks->bits[blocks->size++] = *bytes++;
        advance(rover, blocks);
    }
}

void darc_blocks_flush(darc_rover *rover) {
    struct darc_blocks *blocks = &rover->link.blocks;
    search(blocks, 8 * blocks->size - BLOCK_BITS);
    advance(rover, blocks);
    lose_held(rover, blocks, 0);
    blocks->size = 0;
    blocks->cursor = blocks->searched = 0;
    blocks->unread = COUNTERS;
}

#endif
