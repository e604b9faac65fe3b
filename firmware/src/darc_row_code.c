/* Majority logic for a block's (272,190) difference-set code: see error-control.md. */
#include "darc_internal.h"
#include "darc_tables.h"

#ifndef DARC_WITHOUT_BLOCKS

enum {
    BODY_BITS = 8 * DARC_BODY_BYTES,
    LENGTH = BODY_BITS + 1, /* the cyclic code has one more bit, which is always 0 */
    CHECKED_BYTES = 23,     /* and 6 more bits: the information and its CRC */
    FAILING = 0x80
};

/* For each position: whether the sum of that number fails, and below that how many of the 17
 * failing sums vote for flipping the bit of that number. */
typedef uint8_t tally[LENGTH];

static unsigned wrapped(unsigned position) {
    return position < LENGTH ? position : position - LENGTH;
}

static void toggle_sums(tally sums, unsigned bit) {
    for (unsigned each = 0; each < DARC_SUMS_PER_BIT; each++) {
        sums[wrapped(bit + LENGTH - darc_table_difference_set[each])] ^= FAILING;
    }
}

/* Gives the highest number of votes. That is 0 only if no sum fails. */
static unsigned vote(tally sums) {
    unsigned most = 0;
    for (unsigned at = 0; at < LENGTH; at++) sums[at] &= FAILING;
    for (unsigned sum = 0; sum < LENGTH; sum++) {
        if (!(sums[sum] & FAILING)) continue;
        for (unsigned each = 0; each < DARC_SUMS_PER_BIT; each++) {
            const unsigned bit = wrapped(sum + darc_table_difference_set[each]);
            const unsigned votes = ++sums[bit] & ~(unsigned)FAILING;
            if (bit < BODY_BITS && votes > most) most = votes;
        }
    }
    return most;
}

static bool has_crc(const uint8_t *body) {
    uint32_t remainder = 0;
    for (unsigned at = 0; at <= CHECKED_BYTES; at++) {
        const unsigned count = at < CHECKED_BYTES ? 8 : 6;
        remainder = darc_remainder(remainder, (uint32_t)body[at] >> (8 - count), count, 0x4805, 14);
    }
    return remainder == 0;
}

/* Takes a descrambled body. False if it is beyond repair. */
bool darc_repair_body(uint8_t body[DARC_BODY_BYTES]) {
    tally sums = {0};
    uint8_t received[DARC_BODY_BYTES];
    int changed = 0;
    memcpy(received, body, sizeof received);
    for (unsigned bit = 0; bit < BODY_BITS; bit++) {
        if (body[bit / 8] & 0x80U >> bit % 8) toggle_sums(sums, bit);
    }
    for (unsigned round = 0; round < DARC_MAX_ROUNDS; round++) {
        const unsigned most = vote(sums);
        if (!most) return changed <= DARC_MAX_CORRECTED_BITS && has_crc(body);
        if (most <= DARC_SUMS_PER_BIT / 2) return false;
        for (unsigned bit = 0; bit < BODY_BITS; bit++) {
            if ((sums[bit] & ~(unsigned)FAILING) != most) continue;
            const uint8_t mask = (uint8_t)(0x80U >> bit % 8);
            body[bit / 8] ^= mask;
            changed += (body[bit / 8] ^ received[bit / 8]) & mask ? 1 : -1;
            toggle_sums(sums, bit);
        }
        if (changed > DARC_MAX_CORRECTED_BITS + DARC_MAX_DETOUR_BITS) return false;
    }
    return false;
}

#endif
