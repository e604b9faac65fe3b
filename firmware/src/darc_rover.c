/* The public calls, and the sharing of the caller's decoders among the addresses. */
#include "darc_internal.h"

#define DIRECTORY_LIFE_MS UINT32_C(300000)
enum {
    TIDY_MS = 1000,
    UNLISTED_IDLE_MS = 30000,
    /* An epoch whose last packet is lost comes out so long after the packet before. */
    BLOCKS_EPOCH_MS = 2000,
    RADIO_EPOCH_MS = 10000,
    UNITS_PER_STEP = 250 /* 1e-7 degree in 1/40,000 */
};

/* DARC_NO_ADDRESS finds a free one. */
darc_decoder *darc_decoder_at(const darc_rover *rover, unsigned address) {
    for (size_t each = 0; each < rover->config.decoder_count; each++) {
        if (rover->config.decoders[each].address == address) return &rover->config.decoders[each];
    }
    return NULL;
}

static darc_decoder *start_decoder(const darc_rover *rover, darc_decoder *decoder,
                                   unsigned address) {
    if (decoder) {
        memset(decoder, 0, sizeof *decoder);
        decoder->address = (uint16_t)address;
        decoder->heard = rover->now;
        decoder->outcome = DARC_TUNING_IN;
    }
    return decoder;
}

/* The address's own, a free one, or else any but the receiver's source. */
darc_decoder *darc_claim_decoder(darc_rover *rover, unsigned address) {
    darc_decoder *decoder = darc_decoder_at(rover, address);
    if (decoder) return decoder;
    decoder = darc_decoder_at(rover, DARC_NO_ADDRESS);
    for (size_t each = 0; !decoder && each < rover->config.decoder_count; each++) {
        if (&rover->config.decoders[each] != rover->source) decoder = &rover->config.decoders[each];
    }
    return start_decoder(rover, decoder, address);
}

void darc_drop_decoder(darc_rover *rover, unsigned address) {
    darc_decoder *decoder = darc_decoder_at(rover, address);
    if (!decoder) return;
    decoder->address = DARC_NO_ADDRESS;
    if (decoder == rover->source) rover->source = NULL;
}

/* By "Formats and versions" in format-air.md. */
static darc_state format_of(unsigned first_byte) {
    switch (first_byte >> 3) {
    case 0x30 >> 3: return DARC_DECODING;
    case 0x18 >> 3:
    case 0x28 >> 3: return DARC_METHOD_IAR2;
    case 0: return first_byte ? DARC_METHOD_THESIS : DARC_UNKNOWN_FORMAT;
    default: return DARC_UNKNOWN_FORMAT;
    }
}

/* Free decoders work ahead, on the candidates and on addresses that have no name yet. */
void darc_take_content(darc_rover *rover, unsigned address, const uint8_t *content, size_t size,
                       uint32_t heard) {
    if (address == DARC_DIRECTORY_ADDRESS) {
        darc_take_page(rover, content, size);
        darc_choose(rover);
        return;
    }
    const darc_state format = format_of(content[0]);
    struct darc_candidate *candidate = darc_candidate_at(rover, address);
    if (candidate) {
        darc_hear(rover, candidate, format);
        darc_choose(rover);
    }
    if (format != DARC_DECODING) {
        rover->counts.other_format++;
        return;
    }
    if (!candidate) rover->outsider = (uint16_t)address;
    darc_decoder *decoder = darc_decoder_at(rover, address);
    if (!decoder && (candidate || !darc_is_listed(rover, address))) {
        decoder = start_decoder(rover, darc_decoder_at(rover, DARC_NO_ADDRESS), address);
    }
    if (!decoder) return;
    darc_decode(rover, decoder, content, size, heard);
    if (candidate && decoder->has_site) candidate->unplaceable = !darc_is_placed(rover, decoder);
}

static void pass_time(darc_rover *rover) {
    const uint32_t patience = rover->config.link == DARC_RADIO ? RADIO_EPOCH_MS : BLOCKS_EPOCH_MS;
    const bool tidy = darc_age(rover, rover->tidied) >= TIDY_MS;
    if (tidy && rover->has_page && darc_age(rover, rover->page_heard) > DIRECTORY_LIFE_MS) {
        darc_forget_directory(rover);
    }
    for (size_t each = 0; each < rover->config.decoder_count; each++) {
        darc_decoder *decoder = &rover->config.decoders[each];
        if (decoder->address == DARC_NO_ADDRESS) continue;
        const uint32_t silence = darc_age(rover, decoder->heard);
        if (silence >= patience) darc_close_epoch(rover, decoder);
        if (tidy && silence > UNLISTED_IDLE_MS && decoder != rover->source &&
            !darc_is_listed(rover, decoder->address)) {
            decoder->address = DARC_NO_ADDRESS;
        }
    }
    if (tidy) {
        rover->tidied = rover->now;
        darc_choose(rover);
    }
}

static bool is_name_or_none(const char *name) {
    return !name || darc_is_name((const uint8_t *)name, darc_name_size(name));
}

const char *darc_init(darc_rover *rover, const darc_config *config) {
#ifdef DARC_WITHOUT_BLOCKS
    if (config->link != DARC_RADIO) return "this build leaves out DARC";
#endif
#ifdef DARC_WITHOUT_KEYS
    if (config->key_count) return "this build leaves out keys";
#endif
    if (!config->on_rtcm) return "on_rtcm is missing";
    if (!config->decoders || !config->decoder_count) return "decoders are missing";
    if (config->early_packet_count && !config->early_packets) return "early_packets is missing";
    if (config->key_count && !config->aes) return "aes is missing";
    if (config->key_count > DARC_MAX_KEYS) return "a rover holds at most 4 keys";
    if (!is_name_or_none(config->network)) return "that cannot be a network's name";
    if (!is_name_or_none(config->station)) return "that cannot be a station's name";

    memset(rover, 0, sizeof *rover);
    rover->config = *config;
    for (size_t each = 0; each < config->early_packet_count; each++) {
        config->early_packets[each].size = 0;
    }
    darc_forget_directory(rover);
    return NULL;
}

void darc_feed(darc_rover *rover, const uint8_t *bytes, size_t size, uint32_t now_ms) {
    rover->now = now_ms;
    pass_time(rover);
    if (rover->config.link == DARC_RADIO) darc_radio_feed(rover, bytes, size);
#ifndef DARC_WITHOUT_BLOCKS
    if (rover->config.link != DARC_RADIO) darc_blocks_feed(rover, bytes, size);
#endif
}

void darc_flush(darc_rover *rover) {
    static const uint8_t end_of_frame = 0;
    if (rover->config.link == DARC_RADIO) darc_radio_feed(rover, &end_of_frame, 1);
#ifndef DARC_WITHOUT_BLOCKS
    if (rover->config.link != DARC_RADIO) darc_blocks_flush(rover);
#endif
    if (rover->source) darc_close_epoch(rover, rover->source);
}

bool darc_set_position(darc_rover *rover, int32_t latitude, int32_t longitude) {
    const int32_t pole = 900000000;
    if (latitude < -pole || latitude > pole || longitude < -2 * pole || longitude > 2 * pole) {
        return false;
    }
    rover->latitude = latitude / UNITS_PER_STEP;
    rover->longitude = longitude / UNITS_PER_STEP;
    rover->located = true;
    return true;
}

static darc_state station_state(const darc_rover *rover, const struct darc_candidate *candidate) {
    if (!darc_is_live(rover, candidate)) return DARC_STATION_SILENT;
    if (candidate->format != DARC_DECODING) return (darc_state)candidate->format;
    if (candidate->unplaceable) return DARC_NO_POSITION;
    return candidate == rover->chosen ? (darc_state)rover->source->outcome : DARC_TUNING_IN;
}

static darc_state state_of(const darc_rover *rover) {
    darc_state state = darc_broadcast_state(rover);
    if (state != DARC_DECODING) return state;
    if (rover->chosen) return station_state(rover, rover->chosen);
    if (rover->unknown_directory) return DARC_UNKNOWN_FORMAT;
    state = rover->has_page ? DARC_NO_STATION : DARC_TUNING_IN;
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        const struct darc_candidate *candidate = &rover->candidates[each];
        if (candidate->address == DARC_NO_ADDRESS) continue;
        state = station_state(rover, candidate);
        if (state != DARC_STATION_SILENT) break;
    }
    return state;
}

void darc_get_status(const darc_rover *rover, darc_status *status) {
    status->state = state_of(rover);
    memcpy(status->network, rover->broadcast.name, sizeof status->network);
    status->address = rover->chosen ? rover->chosen->address : DARC_NO_ADDRESS;
    status->counts = rover->counts;
}

const char *darc_state_text(darc_state state) {
    switch (state) {
    case DARC_DECODING: return "decoding";
    case DARC_SILENT: return "nothing valid is heard";
    case DARC_TUNING_IN: return "tuning in";
    case DARC_NO_BEACON: return "data is heard, but no beacon of air format 2";
    case DARC_OTHER_NETWORK: return "another network is on the air";
    case DARC_NO_KEY: return "no key: the network is encrypted";
    case DARC_WRONG_KEY: return "wrong key";
    case DARC_NOT_AUTHENTIC: return "not authentic: the network is sent without a key";
    case DARC_REPLAY: return "replay: a recording, or the head end's clock is behind";
    case DARC_OTHER_BROADCAST: return "another broadcast will be followed if ours stays silent";
    case DARC_AIR_FORMAT_1: return "air format 1 is sent, and only format 2 is read";
    case DARC_METHOD_THESIS: return "a method of the thesis is sent, and only iar3 is read";
    case DARC_METHOD_IAR2: return "iar2 is sent, and only iar3 is read";
    case DARC_UNKNOWN_FORMAT: return "an unknown format is sent; upgrade the decoder";
    case DARC_NO_STATION: return "the station is not in the directory";
    case DARC_STATION_SILENT: return "the station is silent";
    case DARC_NO_POSITION: return "observations withheld: waiting for their position";
    case DARC_THIN_EPOCHS: return "observations withheld: waiting for more satellites";
    }
    return "";
}
