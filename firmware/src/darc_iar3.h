/* What darc_packet.c reads from an iar3 packet, and darc_decoder.c acts on. */
#ifndef DARC_IAR3_H
#define DARC_IAR3_H

#include "darc_internal.h"
#include "darc_tables.h"

enum { DARC_ROUNDS = 16, DARC_GLONASS = 1 };

/* An anchor's terms, in the order of the air. */
enum {
    DARC_RANGE,
    DARC_RATE,
    DARC_CURVE,
    DARC_CODE_1,
    DARC_STRENGTH_1,
    DARC_OFFSET,
    DARC_DRIFT,
    DARC_CODE_2,
    DARC_STRENGTH_2,
    DARC_TERMS
};

/* An anchor, or a repair. That has changes for its terms, and no subject. */
struct darc_anchor {
    int64_t terms[DARC_TERMS];
    struct darc_subject subject;
    uint8_t slot, revision, age, quiet[2];
    bool is_repair, both;
    uint8_t former;
};

struct darc_update {
    uint8_t slot, revision, phases;
    int32_t residuals[2]; /* the first includes the clock */
};

/* Without a decoder it only checks the packet, and is false if that is to be refused. With one it
 * hands over each record, and is true if the updates have reached the last rank. */
bool darc_read_packet(const uint8_t *packet, size_t size, struct darc_header *header,
                      darc_rover *rover, darc_decoder *decoder);
bool darc_in_bounds(const int64_t terms[DARC_TERMS]);

void darc_take_anchor(darc_decoder *decoder, struct darc_anchor *anchor);
void darc_take_update(darc_decoder *decoder, const struct darc_update *update);
/* In steps, for a slot that has this phase in the open epoch. */
int64_t darc_phase(const darc_decoder *decoder, const struct darc_slot *slot, unsigned band);

#endif
