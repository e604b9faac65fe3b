/* Which broadcast the rover follows, and what it accepts: "What a rover does" in format-air2.md. */
#include "darc_internal.h"

enum {
    BEACON = 0xE2,
    KEYED = 0xF0,
    FORMAT_1_PAGE = 0xD8,
    IS_KEYED = 0x80,
    IS_NEW = 0x40,
    NAME_SIZE = 0x3F,
    OPEN_SALT_SIZE = 2,
    KEYED_SALT_SIZE = 8,
    KEYED_HEADER_SIZE = 2,
    TAG_SIZE = 4,
    BEACON_TAG_SIZE = 8,
    SENT_COUNTERS = 4096,
    LATE_COUNTERS = 255,
    SILENCE_MS = 30000,
    MUCH_LATER_S = 30
};

struct beacon {
    const uint8_t *name, *salt;
    uint8_t *page;
    size_t name_size, salt_size, page_size;
    uint32_t counter, time;
    int key;
    bool keyed, is_new;
};

static bool has_keys(const darc_rover *rover) {
#ifdef DARC_WITHOUT_KEYS
    (void)rover;
    return false;
#else
    return rover->config.key_count > 0;
#endif
}

/* Completes the nonce. Gives the key, or -1. */
static int unseal(const darc_rover *rover, struct darc_sealed *sealed, const uint8_t *salt,
                  uint32_t counter) {
    memcpy(sealed->nonce, salt, KEYED_SALT_SIZE);
    darc_put_number(sealed->nonce + KEYED_SALT_SIZE, 4, counter);
    sealed->nonce[DARC_NONCE_SIZE - 1] = sealed->tag_size == BEACON_TAG_SIZE;
#ifdef DARC_WITHOUT_KEYS
    (void)rover;
    return -1;
#else
    return darc_unseal(&rover->config, sealed);
#endif
}

/* Leaves the content at the start of `bytes`, and gives its size, or 0. A keyed packet's counter
 * must be above `*highest` by at most `reach`, and then takes its place. */
DARC_NOINLINE static size_t unwrap(const darc_rover *rover, unsigned address, uint8_t *bytes,
                                   size_t size, uint32_t *highest, uint32_t reach) {
    const struct darc_broadcast *broadcast = &rover->broadcast;
    const uint8_t *salt = broadcast->salts[0].bytes;
    const uint8_t label[2] = {(uint8_t)(address >> 8), (uint8_t)address};
    if ((bytes[0] >= KEYED) != has_keys(rover)) return 0;
    if (!has_keys(rover)) {
        const uint8_t *name = (const uint8_t *)broadcast->name;
        uint32_t crc = darc_crc(0, name, darc_name_size(broadcast->name));
        crc = darc_crc(darc_crc(crc, salt, OPEN_SALT_SIZE), label, sizeof label);
        if (!darc_has_check(crc, bytes, size)) return 0;
        bytes[0] ^= DARC_FORMAT_2;
        return size - DARC_CRC_SIZE;
    }
    if (size <= KEYED_HEADER_SIZE + TAG_SIZE) return 0;
    size -= KEYED_HEADER_SIZE + TAG_SIZE;
    const uint32_t step = (darc_number(bytes, 2) - *highest - 1) % SENT_COUNTERS + 1;
    struct darc_sealed sealed = {{0}, label, 2, bytes + KEYED_HEADER_SIZE, size, TAG_SIZE};
    if (step > reach || unseal(rover, &sealed, salt, *highest + step) < 0) return 0;
    *highest += step;
    memmove(bytes, sealed.text, size);
    return size;
}

static void keep_early(darc_rover *rover, unsigned address, const uint8_t *bytes, size_t size) {
    if (!rover->config.early_packet_count) return;
    darc_early_packet *early = &rover->config.early_packets[rover->early_next++];
    rover->early_next %= rover->config.early_packet_count;
    early->heard = rover->now;
    early->address = (uint16_t)address;
    early->size = (uint8_t)size;
    memcpy(early->bytes, bytes, size);
}

/* They are in the order of arrival, so a counter that only rises accepts none twice. */
DARC_NOINLINE static void take_early(darc_rover *rover) {
    const size_t count = rover->config.early_packet_count;
    const uint32_t last = rover->broadcast.salts[0].highest - 1;
    uint32_t highest = last + 1 < LATE_COUNTERS ? UINT32_MAX : last - LATE_COUNTERS;
    for (size_t each = 0; each < count; each++) {
        darc_early_packet *early = &rover->config.early_packets[(rover->early_next + each) % count];
        if (!early->size || early->address == DARC_DIRECTORY_ADDRESS ||
            darc_age(rover, early->heard) > DARC_QUIET_MS) {
            continue;
        }
        const size_t size =
            unwrap(rover, early->address, early->bytes, early->size, &highest, last - highest);
        if (size) darc_take_content(rover, early->address, early->bytes, size, early->heard);
    }
}

/* Step 1. */
static bool parse_beacon(uint8_t *bytes, size_t size, struct beacon *beacon) {
    if (!darc_has_check(0, bytes, size)) return false;
    beacon->keyed = bytes[1] & IS_KEYED;
    beacon->is_new = bytes[1] & IS_NEW;
    beacon->name_size = bytes[1] & NAME_SIZE;
    beacon->salt_size = beacon->keyed ? KEYED_SALT_SIZE : OPEN_SALT_SIZE;
    const size_t header = 2 + beacon->name_size + beacon->salt_size + (beacon->keyed ? 8 : 0);
    const size_t overhead = header + (beacon->keyed ? BEACON_TAG_SIZE : 0) + DARC_CRC_SIZE;
    if (size < overhead) return false;
    beacon->name = bytes + 2;
    beacon->salt = beacon->name + beacon->name_size;
    beacon->page = bytes + header;
    beacon->page_size = size - overhead;
    beacon->counter = beacon->keyed ? darc_number(beacon->page - 8, 4) : 0;
    beacon->time = beacon->keyed ? darc_number(beacon->page - 4, 4) : 0;
    return darc_is_name(beacon->name, beacon->name_size);
}

/* Its place among those that have been followed, or their number. */
static unsigned find_salt(const struct darc_broadcast *broadcast, const struct beacon *beacon) {
    unsigned place = 0;
    while (place < broadcast->salt_count &&
           memcmp(broadcast->salts[place].bytes, beacon->salt, beacon->salt_size) != 0) {
        place++;
    }
    return place;
}

static bool is_followed(const struct darc_broadcast *broadcast, const struct beacon *beacon) {
    return darc_is_named(beacon->name, beacon->name_size, broadcast->name) &&
           find_salt(broadcast, beacon) == 0;
}

/* Steps 2 to 6. Gives the reason to refuse it, or DARC_DECODING. */
static darc_state judge(const darc_rover *rover, const uint8_t *bytes, struct beacon *beacon) {
    const struct darc_broadcast *broadcast = &rover->broadcast;
    const char *wanted = rover->config.network;
    uint32_t latest = 0;

    if (wanted && !darc_is_named(beacon->name, beacon->name_size, wanted)) {
        return DARC_OTHER_NETWORK;
    }
    if (beacon->keyed != has_keys(rover)) return beacon->keyed ? DARC_NO_KEY : DARC_NOT_AUTHENTIC;
    if (has_keys(rover)) {
        struct darc_sealed sealed = {
            {0}, bytes, (size_t)(beacon->page - bytes), beacon->page, beacon->page_size,
            BEACON_TAG_SIZE};
        beacon->key = unseal(rover, &sealed, beacon->salt, beacon->counter);
        if (beacon->key < 0) return DARC_WRONG_KEY;
        const unsigned place = find_salt(broadcast, beacon);
        if (place < broadcast->salt_count && beacon->counter <= broadcast->salts[place].highest) {
            return DARC_REPLAY;
        }
        for (unsigned key = 0; key < DARC_MAX_KEYS; key++) {
            if (broadcast->times[key] > latest) latest = broadcast->times[key];
        }
    }
    if (!broadcast->salt_count || is_followed(broadcast, beacon)) return DARC_DECODING;
    if (beacon->keyed && beacon->time <= latest) return DARC_REPLAY;

    const uint32_t silence = darc_age(rover, broadcast->heard);
    const bool same_name = darc_is_named(beacon->name, beacon->name_size, broadcast->name);
    if (silence >= SILENCE_MS || (same_name && (beacon->is_new || silence >= DARC_QUIET_MS)) ||
        beacon->time - latest > MUCH_LATER_S) {
        return DARC_DECODING;
    }
    return DARC_OTHER_BROADCAST;
}

static void follow(struct darc_broadcast *broadcast, const struct beacon *beacon) {
    unsigned place = find_salt(broadcast, beacon);
    if (place == DARC_SALTS) place--;
    if (place == broadcast->salt_count) broadcast->salt_count++;
    memmove(broadcast->salts + 1, broadcast->salts, place * sizeof broadcast->salts[0]);
    memcpy(broadcast->salts[0].bytes, beacon->salt, beacon->salt_size);
    memcpy(broadcast->name, beacon->name, beacon->name_size);
    broadcast->name[beacon->name_size] = 0;
    broadcast->refusal = DARC_DECODING;
}

static bool has_refusal(const darc_rover *rover) {
    return rover->broadcast.refusal && darc_age(rover, rover->broadcast.refused_at) < SILENCE_MS;
}

/* What is wrong with the wanted network matters more than any neighbour. */
static void refuse(darc_rover *rover, darc_state reason) {
    struct darc_broadcast *broadcast = &rover->broadcast;
    const bool neighbour = reason == DARC_OTHER_NETWORK || reason == DARC_AIR_FORMAT_1;
    if (neighbour && has_refusal(rover) && reason != (darc_state)broadcast->refusal) return;
    broadcast->refusal = (uint8_t)reason;
    broadcast->refused_at = rover->now;
}

/* Gives where its page is, or NULL if it is refused. */
DARC_NOINLINE static uint8_t *take_beacon(darc_rover *rover, uint8_t *bytes, size_t *size,
                                          bool *joined_late) {
    struct darc_broadcast *broadcast = &rover->broadcast;
    struct beacon beacon = DARC_ZEROS;
    if (!parse_beacon(bytes, *size, &beacon)) return NULL;
    const darc_state refusal = judge(rover, bytes, &beacon);
    if (refusal != DARC_DECODING) {
        refuse(rover, refusal);
        return NULL;
    }
    *joined_late = !broadcast->salt_count && !beacon.is_new;
    if (!is_followed(broadcast, &beacon)) {
        follow(broadcast, &beacon);
        darc_forget_directory(rover);
    }
    broadcast->salts[0].highest = beacon.counter;
    broadcast->times[beacon.key] = beacon.time;
    *size = beacon.page_size;
    return beacon.page;
}

/* Takes a packet whose first byte is 80 or more, and may overwrite it. False if it is refused. */
bool darc_take_packet(darc_rover *rover, unsigned address, uint8_t *bytes, size_t size) {
    struct darc_broadcast *broadcast = &rover->broadcast;
    if (address == DARC_DIRECTORY_ADDRESS && bytes[0] == BEACON) {
        bool joined_late = false;
        bytes = take_beacon(rover, bytes, &size, &joined_late);
        if (!bytes) return false;
        if (joined_late) take_early(rover);
    } else if (address == DARC_DIRECTORY_ADDRESS && darc_has_check(0, bytes, size)) {
        refuse(rover, bytes[0] == FORMAT_1_PAGE ? DARC_AIR_FORMAT_1 : DARC_UNKNOWN_FORMAT);
        return false;
    } else if (!broadcast->salt_count) {
        keep_early(rover, address, bytes, size);
        return false;
    } else {
        uint32_t *highest = &broadcast->salts[0].highest;
        size = unwrap(rover, address, bytes, size, highest, UINT32_MAX - *highest);
        if (!size) return false;
    }
    broadcast->heard = rover->now;
    rover->counts.packets++;
    if (size) darc_take_content(rover, address, bytes, size, rover->now);
    return true;
}

static bool hears_blocks(const darc_rover *rover) {
    return rover->has_block && darc_age(rover, rover->block_heard) < DARC_QUIET_MS;
}

/* A good DARC block has come, or any frame. */
void darc_count_block(darc_rover *rover) {
    if (!hears_blocks(rover)) rover->blocks_since = rover->now;
    rover->has_block = true;
    rover->block_heard = rover->now;
    rover->counts.blocks++;
}

/* Why nothing is accepted, or DARC_DECODING while something is. */
darc_state darc_broadcast_state(const darc_rover *rover) {
    const struct darc_broadcast *broadcast = &rover->broadcast;
    if (broadcast->salt_count && darc_age(rover, broadcast->heard) < DARC_QUIET_MS) {
        return DARC_DECODING;
    }
    if (has_refusal(rover)) return (darc_state)broadcast->refusal;
    if (!hears_blocks(rover)) return DARC_SILENT;
    return darc_age(rover, rover->blocks_since) < DARC_QUIET_MS ? DARC_TUNING_IN : DARC_NO_BEACON;
}
