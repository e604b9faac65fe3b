/* "The directory" in format-air2.md. It keeps only the candidates: the wanted station, or the
 * nearest ones. */
#include "darc_internal.h"

enum {
    HEAD_SIZE = 2, /* of a page, and of an entry */
    IS_LAST = 0x200,
    IS_LOCATED = 0x40,
    NAME_SIZE = 0x3F,
    POSITION_SIZE = 6,
    FIRST_PACE_MS = 4000
};
#define STEPS_PER_DEGREE INT32_C(40000)

struct entry {
    const uint8_t *name;
    size_t name_size;
    struct darc_candidate candidate;
};

static int32_t coordinate(const uint8_t *bytes) {
    return (int32_t)(darc_number(bytes, 3) ^ 0x800000) - 0x800000;
}

static bool within(int32_t steps, int32_t degrees) {
    return steps >= -degrees * STEPS_PER_DEGREE && steps <= degrees * STEPS_PER_DEGREE;
}

/* Gives its size, or 0 if it is malformed. */
static size_t parse_entry(const uint8_t *bytes, size_t room, struct entry *entry) {
    struct darc_candidate *candidate = &entry->candidate;
    memset(entry, 0, sizeof *entry);
    if (room < HEAD_SIZE) return 0;
    candidate->address = (uint16_t)(darc_number(bytes, HEAD_SIZE) >> 7);
    candidate->located = bytes[1] & IS_LOCATED;
    entry->name = bytes + HEAD_SIZE;
    entry->name_size = bytes[1] & NAME_SIZE;
    const size_t size = HEAD_SIZE + entry->name_size + (candidate->located ? POSITION_SIZE : 0);
    if (size > room || !darc_is_name(entry->name, entry->name_size)) return 0;
    candidate->name = darc_crc(0, entry->name, entry->name_size);
    if (candidate->located) {
        candidate->latitude = coordinate(bytes + size - POSITION_SIZE);
        candidate->longitude = coordinate(bytes + size - POSITION_SIZE / 2);
    }
    return within(candidate->latitude, 90) && within(candidate->longitude, 180) ? size : 0;
}

bool darc_is_listed(const darc_rover *rover, unsigned address) {
    return rover->listed[address / 8] & 1U << address % 8;
}

/* DARC_NO_ADDRESS finds a free place. */
struct darc_candidate *darc_candidate_at(darc_rover *rover, unsigned address) {
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        if (rover->candidates[each].address == address) return &rover->candidates[each];
    }
    return NULL;
}

static void discard(darc_rover *rover, struct darc_candidate *candidate) {
    darc_drop_decoder(rover, candidate->address);
    if (rover->chosen == candidate) rover->chosen = NULL;
    if (rover->challenger == candidate) rover->challenger = NULL;
    candidate->address = DARC_NO_ADDRESS;
}

/* So that silent bases, however near, cannot keep out every base that sends. */
static bool is_last_resort(const darc_rover *rover, unsigned address) {
    return address == rover->outsider && !(rover->chosen && darc_is_usable(rover, rover->chosen));
}

/* A free place, or else that of the farthest candidate if the newcomer is of more use. */
static struct darc_candidate *place_for(darc_rover *rover, const struct darc_candidate *newcomer) {
    struct darc_candidate *place = darc_candidate_at(rover, DARC_NO_ADDRESS);
    if (place) return place;
    const bool needed = is_last_resort(rover, newcomer->address);
    uint32_t farthest = needed ? 0 : darc_distance(rover, newcomer);
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        struct darc_candidate *candidate = &rover->candidates[each];
        const uint32_t distance = darc_distance(rover, candidate);
        const bool stays = candidate == rover->chosen || candidate->address == rover->outsider ||
                           (needed && darc_is_usable(rover, candidate));
        if (distance > farthest && !stays) {
            place = candidate;
            farthest = distance;
        }
    }
    if (place) discard(rover, place);
    return place;
}

static void admit(darc_rover *rover, const struct entry *entry) {
    const char *wanted = rover->config.station;
    struct darc_candidate *place = NULL;
    if (!wanted || darc_is_named(entry->name, entry->name_size, wanted)) {
        place = place_for(rover, &entry->candidate);
    }
    if (!place) {
        darc_drop_decoder(rover, entry->candidate.address);
        return;
    }
    *place = entry->candidate;
    place->heard = place->live_since = rover->now;
    place->pace_ms = FIRST_PACE_MS;
    const darc_decoder *decoder = darc_decoder_at(rover, place->address);
    const bool sends = place->address == rover->outsider || (decoder && decoder->latest.known);
    place->format = sends ? DARC_DECODING : DARC_TUNING_IN;
}

static void take_entry(darc_rover *rover, const struct entry *entry) {
    const struct darc_candidate *listed = &entry->candidate;
    bool known = false;
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        struct darc_candidate *held = &rover->candidates[each];
        const bool same_name = held->name == listed->name;
        if (same_name != (held->address == listed->address)) {
            discard(rover, held);
        } else if (same_name) {
            known = true;
            if (held->located != listed->located) held->unplaceable = false;
            held->withdrawn = false;
            held->located = listed->located;
            held->latitude = listed->latitude;
            held->longitude = listed->longitude;
        }
    }
    if (!known) admit(rover, entry);
    rover->listed[listed->address / 8] |= (uint8_t)(1U << listed->address % 8);
    if (rover->config.on_listed) {
        char name[DARC_MAX_NAME + 1] = {0};
        memcpy(name, entry->name, entry->name_size);
        rover->config.on_listed(rover->config.context, name, listed->address);
    }
}

void darc_take_page(darc_rover *rover, const uint8_t *page, size_t size) {
    struct entry entry;
    rover->unknown_directory = page[0] >> 2;
    if (rover->unknown_directory || size < HEAD_SIZE) return;
    const unsigned head = (unsigned)darc_number(page, HEAD_SIZE), lowest = head % IS_LAST;
    unsigned end = lowest;
    for (size_t at = HEAD_SIZE; at < size;) {
        const size_t entry_size = parse_entry(page + at, size - at, &entry);
        const unsigned address = entry.candidate.address;
        if (!entry_size || address < end || address >= DARC_DIRECTORY_ADDRESS) return;
        end = address + 1;
        at += entry_size;
    }
    if (head & IS_LAST) end = DARC_DIRECTORY_ADDRESS;

    rover->has_page = true;
    rover->page_heard = rover->now;
    for (unsigned address = lowest; address < end; address++) {
        rover->listed[address / 8] &= (uint8_t) ~(1U << address % 8);
    }
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        struct darc_candidate *candidate = &rover->candidates[each];
        candidate->withdrawn = candidate->address >= lowest && candidate->address < end;
    }
    for (size_t at = HEAD_SIZE; at < size;) {
        at += parse_entry(page + at, size - at, &entry);
        take_entry(rover, &entry);
    }
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        if (rover->candidates[each].withdrawn) discard(rover, &rover->candidates[each]);
    }
    if (rover->outsider >= lowest && rover->outsider < end) rover->outsider = DARC_NO_ADDRESS;
}

void darc_forget_directory(darc_rover *rover) {
    for (size_t each = 0; each < rover->config.decoder_count; each++) {
        rover->config.decoders[each].address = DARC_NO_ADDRESS;
    }
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        rover->candidates[each].address = DARC_NO_ADDRESS;
    }
    memset(rover->listed, 0, sizeof rover->listed);
    rover->has_page = rover->unknown_directory = false;
    rover->chosen = rover->challenger = NULL;
    rover->source = NULL;
    rover->outsider = DARC_NO_ADDRESS;
}
