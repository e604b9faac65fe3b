/* A radio's bytes to packets: "Serial radios" in format-air.md and format-air2.md. */
#include "darc_internal.h"

enum { RING = DARC_MAX_PACKET - 1, LABEL_SIZE = 2, MAX_SHORT_PACKET = 120, MAX_READINGS = 2 };

static unsigned stuffed_at(const struct darc_radio *radio, unsigned at) {
    at += radio->start;
    return radio->ring[at < RING ? at : at - RING];
}

/* Undoes COBS from `first` on. Gives 0 unless the distances lead exactly to the end. */
static size_t unstuff(struct darc_radio *radio, unsigned first) {
    unsigned next = first;
    while (next < radio->size) next += stuffed_at(radio, next);
    if (next != radio->size) return 0;

    size_t size = 0;
    next = first + stuffed_at(radio, first);
    for (unsigned at = first + 1; at < radio->size; at++) {
        unsigned byte = stuffed_at(radio, at);
        if (at == next) {
            next += byte;
            byte = 0;
        }
        radio->body[size++] = (uint8_t)byte;
    }
    return size;
}

static bool is_labelled(const uint8_t *body, size_t size) {
    if (size < LABEL_SIZE) return false;
    const uint32_t label = darc_number(body, LABEL_SIZE);
    return darc_remainder(0x7F, label >> 7, 16, 0x89, 7) == (label & 0x7F);
}

static void take_frame(darc_rover *rover, struct darc_radio *radio) {
    uint8_t *body = radio->body;
    unsigned readings = 0;
    bool format_1 = false;
    darc_count_block(rover);
    for (unsigned first = 0; first < radio->size && readings < MAX_READINGS; first++) {
        size_t size = unstuff(radio, first), skipped = 0;
        unsigned address = DARC_FIRST_ADDRESS;
        if (is_labelled(body, size)) {
            address = (unsigned)(darc_number(body, LABEL_SIZE) >> 7);
            skipped = LABEL_SIZE;
        } else if (size > MAX_SHORT_PACKET) {
            continue;
        }
        if (size == skipped) continue;
        if (body[skipped] < DARC_FORMAT_2) {
            format_1 = format_1 || skipped;
            continue;
        }
        readings++;
        if (darc_take_packet(rover, address, body + skipped, size - skipped)) return;
    }
    /* Noise has a right address check once in 128 times, so a directory must bear it out. */
    if (format_1 && rover->broadcast.refusal == DARC_AIR_FORMAT_1) {
        rover->counts.other_format++;
    } else if (readings) {
        rover->counts.refused++;
    } else {
        rover->counts.blocks_lost++;
    }
}

void darc_radio_feed(darc_rover *rover, const uint8_t *bytes, size_t size) {
    struct darc_radio *radio = &rover->link.radio;
    while (size--) {
        const uint8_t byte = *bytes++;
        if (!byte) {
            if (radio->size) take_frame(rover, radio);
            radio->size = radio->start = 0;
        } else if (radio->size < RING) {
            radio->ring[radio->size++] = byte;
        } else {
            radio->ring[radio->start++] = byte;
            if (radio->start == RING) radio->start = 0;
        }
    }
}
