/* An epoch as MSM: "Closing an epoch" in format-iar3.md. */
#include "darc_iar3.h"

enum { MAX_CELLS = 64, NO_CHANNEL = 15, MSM_FLAGS = 0xB2 };
#define DAY_MS INT32_C(86400000)

/* MSM5's fields after the masks. Each is a column, for all satellites or for all cells. */
enum { WHOLE, CHANNEL, ROUGH, ROUGH_RATE, CODE, PHASE, LOCK, HALF, STRENGTH, RATE, COLUMNS };
enum { FIRST_KIND = 3 };
static const uint8_t widths[][COLUMNS] = {
    {0, 0, 10, 0, 15, 22, 4, 1, 0, 0},
    {8, 0, 10, 0, 15, 22, 4, 1, 6, 0},
    {8, 4, 10, 14, 15, 22, 4, 1, 6, 15},
};

struct message {
    const uint8_t *widths;
    uint16_t ends[COLUMNS]; /* the bit up to which each column is written */
    uint8_t frame[DARC_MAX_RTCM];
};

/* Into zeros. `width` is at most 24. */
static void put(uint8_t *frame, unsigned end, unsigned width, uint32_t value) {
    uint8_t *byte = frame + DARC_RTCM_HEADER_SIZE + (end - 1) / 8;
    value = (value & ((UINT32_C(1) << width) - 1)) << (0U - end) % 8;
    for (; value; value >>= 8) *byte-- |= (uint8_t)value;
}

static void append(struct message *message, unsigned column, int32_t value) {
    message->ends[column] = (uint16_t)(message->ends[column] + message->widths[column]);
    put(message->frame, message->ends[column], message->widths[column], (uint32_t)value);
}

/* The lowest value stands for none. */
static int32_t fitted(int64_t value, unsigned width) {
    const int32_t limit = INT32_C(1) << (width - 1);
    return value > -limit && value < limit ? (int32_t)value : -limit;
}

static uint32_t signal_bit(const struct darc_slot *slot, unsigned band) {
    return UINT32_C(1) << (32 - slot->subject.signals[band]);
}

static unsigned count_bits(uint32_t mask) {
    unsigned count = 0;
    for (; mask; mask &= mask - 1) count++;
    return count;
}

static unsigned satellites_per_message(uint32_t signals) {
    const unsigned count = count_bits(signals);
    return count > 1 ? MAX_CELLS / count : (unsigned)MAX_CELLS;
}

static void append_satellite(struct message *message, const darc_decoder *decoder,
                             const struct darc_slot *slot) {
    const int64_t first = 3 * darc_phase(decoder, slot, 0);
    const int32_t rough = (int32_t)((((first + INT64_C(512) * slot->codes[0]) >> 18) + 1) >> 1);
    const bool swapped = slot->phases == 2 && slot->subject.signals[1] < slot->subject.signals[0];
    append(message, WHOLE, rough >= 0 && rough >> 10 < 255 ? rough >> 10 : 255);
    append(message, CHANNEL, slot->subject.channel);
    append(message, ROUGH, rough);
    append(message, ROUGH_RATE, 1 << 13);
    for (unsigned each = 0; each < slot->phases; each++) {
        const unsigned band = each ^ swapped;
        const int64_t phase =
            (band ? 3 * darc_phase(decoder, slot, 1) : first) - (int64_t)rough * (INT32_C(1) << 19);
        int32_t lock = 0;
        for (uint32_t ms = slot->lock_ms[band] >> 5; ms; ms >>= 1) lock++;
        append(message, CODE, fitted((phase + INT64_C(512) * slot->codes[band] + 16) >> 5, 15));
        append(message, PHASE, fitted(phase, 22));
        append(message, LOCK, lock);
        append(message, STRENGTH, slot->strengths[band] ? 22 + 4 * slot->strengths[band] : 0);
        append(message, RATE, 1 << 14);
    }
}

static uint32_t epoch_time(const darc_decoder *decoder, const struct darc_subject *subject) {
    int32_t ms = decoder->week_ms + darc_table_leads_ms[subject->system] + 1000 * subject->skew;
    ms = (ms + DARC_WEEK_MS) % DARC_WEEK_MS;
    return (uint32_t)(subject->system == DARC_GLONASS ? ms / DAY_MS << 27 | ms % DAY_MS : ms);
}

/* Satellites of one system, by their slots. */
struct part {
    const uint8_t *slots;
    unsigned count;
    uint32_t signals;
    bool more;
};

/* Gives the size of the payload. */
DARC_NOINLINE static size_t build(struct message *message, const darc_decoder *decoder,
                                  const struct part *part) {
    enum { SATELLITES_AT = 73, SIGNALS_AT = 137, CELLS_AT = 169 };
    const struct darc_subject *subject = &decoder->slots[part->slots[0]].subject;
    const unsigned signal_count = count_bits(part->signals);
    unsigned kind = 4, cells = 0, end = CELLS_AT;
    uint8_t *frame = message->frame;

    for (unsigned each = 0; each < part->count; each++) {
        const struct darc_slot *slot = &decoder->slots[part->slots[each]];
        const bool channel = subject->system == DARC_GLONASS && slot->subject.channel != NO_CHANNEL;
        if (slot->subject.ambiguous) kind = 3;
        if (channel && kind == 4) kind = 5;
        put(frame, SATELLITES_AT + slot->subject.satellite, 1, 1);
        end += signal_count;
        for (unsigned band = 0; band < slot->phases; band++, cells++) {
            put(frame, end - count_bits(part->signals & (signal_bit(slot, band) - 1)), 1, 1);
        }
    }
    const uint32_t time = epoch_time(decoder, subject);
    put(frame, 12, 12, darc_table_msm_numbers[subject->system] + kind);
    put(frame, 30, 6, time >> 24);
    put(frame, 54, 24, time);
    put(frame, 55, 1, part->more);
    put(frame, SATELLITES_AT, 18, MSM_FLAGS);
    put(frame, SIGNALS_AT + 16, 16, part->signals >> 16);
    put(frame, CELLS_AT, 16, part->signals);

    message->widths = widths[kind - FIRST_KIND];
    for (unsigned column = 0; column < COLUMNS; column++) {
        message->ends[column] = (uint16_t)end;
        end += message->widths[column] * (column < CODE ? part->count : cells);
    }
    for (unsigned each = 0; each < part->count; each++) {
        append_satellite(message, decoder, &decoder->slots[part->slots[each]]);
    }
    return (end + 7) / 8;
}

static unsigned order_of(const struct darc_slot *slot) {
    return (unsigned)slot->subject.system << 8 | slot->subject.satellite;
}

/* The slots that have phases, by system and satellite. */
static unsigned sort_slots(const struct darc_slot *slots, uint8_t *order) {
    unsigned count = 0;
    for (uint8_t slot = 0; slot < DARC_SLOTS; slot++) {
        if (!slots[slot].phases) continue;
        unsigned at = count++;
        for (; at && order_of(&slots[order[at - 1]]) > order_of(&slots[slot]); at--) {
            order[at] = order[at - 1];
        }
        order[at] = slot;
    }
    return count;
}

void darc_give_epoch(darc_rover *rover, const darc_decoder *decoder) {
    struct message message;
    uint8_t order[DARC_SLOTS];
    const unsigned count = sort_slots(decoder->slots, order);
    for (unsigned start = 0, end = 0; start < count;) {
        const unsigned system = decoder->slots[order[start]].subject.system;
        struct part part = {NULL, 0, 0, false};
        for (; end < count && decoder->slots[order[end]].subject.system == system; end++) {
            const struct darc_slot *slot = &decoder->slots[order[end]];
            part.signals |= signal_bit(slot, 0) | signal_bit(slot, slot->phases - 1U);
        }
        for (; start < end; start += part.count) {
            const unsigned room = satellites_per_message(part.signals);
            part.slots = order + start;
            part.count = end - start < room ? end - start : room;
            part.more = start + part.count < count;
            memset(message.frame, 0, sizeof message.frame);
            darc_give_frame(rover, message.frame, build(&message, decoder, &part), rover->given_id);
        }
    }
}
