/* Which station the receiver gets: "The nearest base" in rover.md. */
#include "darc_internal.h"
#include "darc_tables.h"

enum { LEAST_SILENCE_MS = 5000, STEADY_MS = 10000, ONE = 1 << 14 };
#define LONGEST_PACE_MS UINT32_C(30000)
#define QUARTER_TURN INT32_C(3600000) /* in the directory's steps of 1/40,000 degree */
#define UNKNOWN_DISTANCE UINT32_C(0x7FFFFFFE)

/* Of a latitude, in `ONE`ths. Bhaskara's formula, which is within 0.002. */
static int32_t cosine(int32_t steps) {
    const int32_t share = steps / (QUARTER_TURN / ONE + 1), square = share * share / ONE;
    return 4 * ONE * (ONE - square) / (4 * ONE + square);
}

static uint32_t root(uint64_t square) {
    uint32_t result = 0;
    for (uint32_t bit = UINT32_C(1) << 23; bit; bit >>= 1) {
        if ((uint64_t)(result | bit) * (result | bit) <= square) result |= bit;
    }
    return result;
}

/* In metres, over a flat map. A base that has a position comes before one that has none. */
uint32_t darc_distance(const darc_rover *rover, const struct darc_candidate *candidate) {
    if (!rover->located || !candidate->located) return UNKNOWN_DISTANCE + !candidate->located;
    const int64_t north = candidate->latitude - rover->latitude;
    int32_t longitude = candidate->longitude - rover->longitude;
    if (longitude < 0) longitude = -longitude;
    if (longitude > 2 * QUARTER_TURN) longitude = 4 * QUARTER_TURN - longitude;
    const int32_t latitude = (candidate->latitude + rover->latitude) / 2;
    const int64_t east = (int64_t)longitude * cosine(latitude) >> 14;
    return root((uint64_t)(north * north + east * east)) * 89 / 32;
}

/* One that has just been listed counts as heard. */
bool darc_is_live(const darc_rover *rover, const struct darc_candidate *candidate) {
    const uint32_t silence = darc_age(rover, candidate->heard);
    return silence < LEAST_SILENCE_MS || silence < (uint32_t)candidate->pace_ms * 5 / 2;
}

/* A packet has come. The pace rises to a longer pause at once, and sinks slowly, since an epoch
 * may have several packets. */
void darc_hear(darc_rover *rover, struct darc_candidate *candidate, darc_state format) {
    const uint32_t pause = darc_age(rover, candidate->heard), pace = candidate->pace_ms;
    if (!darc_is_live(rover, candidate)) candidate->live_since = rover->now;
    uint32_t next = pause < pace ? pace - (pace - pause) / 16 : pause;
    if (next > 2 * pace + 1000) next = 2 * pace + 1000;
    candidate->pace_ms = (uint16_t)(next < LONGEST_PACE_MS ? next : LONGEST_PACE_MS);
    candidate->heard = rover->now;
    candidate->format = (uint8_t)format;
}

/* A receiver that has had nothing waits a while for the nearest base's first packet. */
bool darc_is_usable(const darc_rover *rover, const struct darc_candidate *candidate) {
    const bool awaited = candidate->format == DARC_TUNING_IN && rover->located && !rover->has_given;
    return candidate->address != DARC_NO_ADDRESS && darc_is_live(rover, candidate) &&
           !candidate->unplaceable && (candidate->format == DARC_DECODING || awaited);
}

/* Of those that have been live for so long. The chosen one wins a tie. */
static struct darc_candidate *nearest(darc_rover *rover, uint32_t steady_ms) {
    struct darc_candidate *best = NULL;
    uint32_t least = UINT32_MAX;
    for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
        struct darc_candidate *candidate = &rover->candidates[each];
        const bool chosen = candidate == rover->chosen;
        if (!darc_is_usable(rover, candidate)) continue;
        if (!chosen && darc_age(rover, candidate->live_since) < steady_ms) continue;
        const uint32_t distance = darc_distance(rover, candidate);
        if (distance < least || (distance == least && chosen)) {
            best = candidate;
            least = distance;
        }
    }
    return best;
}

static void switch_to(darc_rover *rover, struct darc_candidate *candidate) {
    rover->guessed = !rover->located;
    rover->challenger = NULL;
    if (!candidate || candidate == rover->chosen) return;
    rover->chosen = candidate;
    rover->source = NULL;
    darc_set_source(rover, darc_claim_decoder(rover, candidate->address));
}

/* With a decoder to spare, the challenger takes over only when it has an epoch to give. */
static void challenge(darc_rover *rover) {
    struct darc_candidate *best = nearest(rover, STEADY_MS);
    const uint32_t distance = darc_distance(rover, rover->chosen);
    const uint32_t gain = best ? distance - darc_distance(rover, best) : 0;
    if (gain < DARC_MARGIN_METRES || gain < distance / DARC_MARGIN_PARTS) {
        rover->challenger = NULL;
        return;
    }
    if (best != rover->challenger) {
        rover->challenger = best;
        rover->challenged_at = rover->now;
    }
    const darc_decoder *spare = darc_claim_decoder(rover, best->address);
    if (darc_age(rover, rover->challenged_at) >= DARC_CONFIRM_MS &&
        (!spare || spare->outcome == DARC_DECODING)) {
        switch_to(rover, best);
    }
}

void darc_choose(darc_rover *rover) {
    if (rover->config.station) {
        for (unsigned each = 0; each < DARC_CANDIDATES; each++) {
            struct darc_candidate *candidate = &rover->candidates[each];
            if (candidate->address != DARC_NO_ADDRESS) switch_to(rover, candidate);
        }
    } else if (!rover->chosen || !darc_is_usable(rover, rover->chosen) || !rover->has_given ||
               (rover->guessed && rover->located)) {
        switch_to(rover, nearest(rover, 0));
    } else {
        challenge(rover);
    }
}
