/* What the receiver is told of its base, and when: "Pieces" in format-iar3.md. */
#include "darc_internal.h"

enum {
    SITE_HEAD = 2,
    PAYLOAD_HEAD = 3, /* the number and the station id */
    FRAMING = DARC_RTCM_HEADER_SIZE + DARC_CRC_SIZE,
    PREAMBLE = 0xD3
};
#define STATION_IDS 4096U

/* Takes a frame with its payload in place, and completes it. */
void darc_give_frame(darc_rover *rover, uint8_t *frame, size_t payload_size, unsigned station_id) {
    const size_t size = DARC_RTCM_HEADER_SIZE + payload_size;
    uint8_t *id = frame + DARC_RTCM_HEADER_SIZE + 1;
    frame[0] = PREAMBLE;
    darc_put_number(frame + 1, 2, (uint32_t)payload_size);
    if (station_id < STATION_IDS) darc_put_number(id, 2, (id[0] & 0xF0U) << 8 | station_id);
    darc_put_number(frame + size, DARC_CRC_SIZE, darc_crc(0, frame, size));
    rover->config.on_rtcm(rover->config.context, frame, size + DARC_CRC_SIZE);
}

static size_t position_size(const struct darc_text *site) {
    const unsigned kind = site->bytes[0] >> 6;
    return kind ? 14 + 2 * kind : 0;
}

static unsigned antenna_kind(const struct darc_text *site) {
    return site->bytes[0] >> 4 & 3;
}

static void give_body(darc_rover *rover, uint32_t number, const uint8_t *body, size_t size) {
    uint8_t frame[FRAMING + PAYLOAD_HEAD + DARC_MAX_PACKET];
    if (!size) return;
    darc_put_number(frame + DARC_RTCM_HEADER_SIZE, PAYLOAD_HEAD, number << 12);
    memcpy(frame + DARC_RTCM_HEADER_SIZE + PAYLOAD_HEAD, body, size);
    darc_give_frame(rover, frame, PAYLOAD_HEAD + size, rover->given_id);
}

/* A receiver notices another base by its id, so that must differ from the one before. */
static void give_site(darc_rover *rover) {
    const darc_decoder *decoder = rover->source;
    const struct darc_text *site = &decoder->site;
    const uint16_t id = (uint16_t)(darc_number(site->bytes, SITE_HEAD) % STATION_IDS);
    const size_t antenna_at = SITE_HEAD + position_size(site);
    if (rover->new_base) {
        rover->renumbered = id == rover->given_id;
        rover->given_id = (uint16_t)(decoder->address + (decoder->address == id));
    }
    if (!rover->renumbered) rover->given_id = id;
    rover->given_name = rover->chosen->name;
    rover->has_given = rover->site_given = true;
    rover->new_base = false;
    rover->positioned = decoder->has_position;
    give_body(rover, 1004U + (site->bytes[0] >> 6), site->bytes + SITE_HEAD, position_size(site));
    give_body(rover, 1006 + antenna_kind(site), site->bytes + antenna_at, site->whole - antenna_at);
}

DARC_NOINLINE static void give_notes(darc_rover *rover) {
    const struct darc_text *notes = &rover->source->notes;
    uint8_t frame[DARC_MAX_PACKET];
    for (size_t at = 0; at + FRAMING + 2 <= notes->whole;) {
        const uint8_t *note = notes->bytes + at;
        const size_t payload_size = note[2], size = FRAMING + payload_size;
        const uint32_t number = darc_number(note + DARC_RTCM_HEADER_SIZE, 2) >> 4;
        at += size;
        if (note[0] != PREAMBLE || note[1] || payload_size < 2 || at > notes->whole ||
            darc_crc(0, note, size) || (number != 1033 && number != 1230)) {
            return;
        }
        memcpy(frame, note, size);
        const bool renumber = rover->renumbered && payload_size >= PAYLOAD_HEAD;
        darc_give_frame(rover, frame, payload_size, renumber ? rover->given_id : STATION_IDS);
    }
}

/* A base without a position is of no use to a receiver that still holds another's. */
bool darc_is_placed(const darc_rover *rover, const darc_decoder *decoder) {
    return decoder->has_site &&
           (decoder->has_position || !(decoder->positioned || rover->positioned));
}

/* Gives the source's site and notes, if the receiver lacks them. False if it still does. */
bool darc_introduce(darc_rover *rover) {
    const darc_decoder *decoder = rover->source;
    if (rover->site_given) return true;
    if (!decoder->site.whole || !darc_is_placed(rover, decoder)) return false;
    const bool notes_first = decoder->notes_first && !rover->new_base;
    if (notes_first) give_notes(rover);
    give_site(rover);
    if (!notes_first) give_notes(rover);
    return true;
}

/* The receiver still holds the former source's observations. So the first epoch shows a loss of
 * lock, and a new base's position waits for it. */
void darc_set_source(darc_rover *rover, darc_decoder *decoder) {
    rover->source = decoder;
    rover->site_given = false;
    rover->new_base = rover->has_given && rover->given_name != rover->chosen->name;
    for (unsigned each = 0; each < DARC_SLOTS; each++) {
        decoder->slots[each].locked[0] = decoder->slots[each].locked[1] = false;
    }
    if (!rover->new_base) (void)darc_introduce(rover);
}

void darc_take_site(darc_rover *rover, darc_decoder *decoder, unsigned size, uint32_t second) {
    struct darc_text *site = &decoder->site;
    const size_t antenna_at = SITE_HEAD + position_size(site);
    if (site->bytes[0] >> 6 == 3 || antenna_kind(site) == 3 || size < antenna_at ||
        (size > antenna_at) != (antenna_kind(site) > 0)) {
        return;
    }
    site->whole = (uint8_t)size;
    decoder->has_site = decoder->notes_first = true;
    decoder->has_position = position_size(site);
    decoder->positioned = decoder->positioned || decoder->has_position;
    decoder->week_ms = 1000 * (int32_t)second + decoder->latest.milliseconds;
    if (decoder != rover->source) return;
    rover->site_given = false;
    if (!rover->new_base && darc_is_placed(rover, decoder)) give_site(rover);
}

void darc_take_notes(darc_rover *rover, darc_decoder *decoder, unsigned size) {
    if (!darc_is_placed(rover, decoder)) return;
    decoder->notes.whole = (uint8_t)size;
    decoder->notes_first = false;
    if (decoder == rover->source && rover->site_given) give_notes(rover);
}
