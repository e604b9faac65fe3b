/* "The decoder" in format-iar3.md. */
#include "darc_iar3.h"

#define REACH_MS INT32_C(128000)
#define FORGET_MS INT32_C(512000)
#define LONGEST_LOCK_MS (UINT32_C(1) << 19)
enum { REPLAY_MS = 5000, NO_NAME = 0xFF };

typedef char right_shifts_must_round_down[-3 >> 1 == -2 ? 1 : -1];

static int32_t since(uint32_t earlier, uint32_t later) {
    return (int32_t)(later - earlier);
}

/* Beyond reach, it says only that. */
static int32_t between(const struct darc_header *earlier, const struct darc_header *later) {
    const int32_t seconds = since(earlier->stamp << 8, later->stamp << 8) / 256;
    if (!earlier->known || seconds < -1000 || seconds > 1000) return REACH_MS;
    return 1000 * seconds + later->milliseconds - earlier->milliseconds;
}

static const struct darc_span *span_of(const darc_decoder *decoder) {
    return &darc_table_spans[decoder->latest.span];
}

static int64_t first_at(const struct darc_span *span, const struct darc_slot *slot, int32_t age) {
    const int32_t unit = INT32_C(1) << (10 + span->curve_places - span->rate_places);
    const int64_t slope = (int64_t)slot->rate * unit + (int64_t)slot->curve * age;
    const int64_t range = (int64_t)slot->range_high << 32 | slot->range_low;
    return range + (slope * age >> (20 + span->curve_places));
}

static int32_t offset_at(const struct darc_span *span, const struct darc_slot *slot, int32_t age) {
    return slot->offset + (((slot->drift * age >> (9 + span->drift_places)) + 1) >> 1);
}

int64_t darc_phase(const darc_decoder *decoder, const struct darc_slot *slot, unsigned band) {
    const int32_t age = since(slot->time, decoder->time);
    const int64_t first = first_at(span_of(decoder), slot, age) + slot->residuals[0];
    return band ? first + offset_at(span_of(decoder), slot, age) + slot->residuals[1] : first;
}

static uint8_t name_of(const darc_decoder *decoder, unsigned slot, unsigned rounds_back,
                       unsigned revision) {
    const unsigned round = decoder->latest.round - rounds_back - (slot >= decoder->latest.cursor);
    return (uint8_t)(round % DARC_ROUNDS << 3 | revision);
}

static bool holds(const struct darc_slot *slot, uint8_t name) {
    return slot->subject.satellite && slot->name == name;
}

/* Turns it into an anchor, if it can be. */
static bool mend(const darc_decoder *decoder, struct darc_anchor *repair, uint32_t time) {
    const struct darc_slot *slot = &decoder->slots[repair->slot];
    const struct darc_span *span = span_of(decoder);
    const int32_t age = since(slot->time, time);
    int64_t *terms = repair->terms;
    if (!holds(slot, name_of(decoder, repair->slot, !repair->revision, repair->former)) ||
        age < 0 || repair->both != (slot->subject.signals[1] != 0)) {
        return false;
    }
    terms[DARC_RANGE] += first_at(span, slot, age);
    terms[DARC_RATE] +=
        slot->rate + ((int64_t)slot->curve * age >> (9 + span->curve_places - span->rate_places));
    terms[DARC_CURVE] += slot->curve;
    terms[DARC_CODE_1] += slot->codes[0];
    terms[DARC_STRENGTH_1] += slot->strengths[0];
    terms[DARC_OFFSET] += offset_at(span, slot, age);
    terms[DARC_DRIFT] += slot->drift;
    terms[DARC_CODE_2] += slot->codes[1];
    terms[DARC_STRENGTH_2] += slot->strengths[1];
    repair->subject = slot->subject;
    return darc_in_bounds(terms);
}

static void inherit_locks(struct darc_slot *slot, const struct darc_slot *former,
                          const uint8_t quiet[2]) {
    for (unsigned band = 0; band < 2; band++) {
        slot->given[band] = former->given[band];
        slot->lock_ms[band] = former->lock_ms[band];
        slot->locked[band] = former->locked[band] && quiet[band] &&
                             former->subject.signals[band] == slot->subject.signals[band] &&
                             since(former->given[band], slot->time) < INT32_C(500) << quiet[band];
    }
}

void darc_take_anchor(darc_decoder *decoder, struct darc_anchor *anchor) {
    struct darc_slot slot = DARC_ZEROS, *place = &decoder->slots[anchor->slot];
    const int64_t *terms = anchor->terms;
    slot.time = decoder->time - (uint32_t)(decoder->latest.milliseconds + 1000 * anchor->age);
    slot.name = name_of(decoder, anchor->slot, 0, anchor->revision);
    if (anchor->is_repair && !mend(decoder, anchor, slot.time)) return;
    if (holds(place, slot.name) && place->time == slot.time) return;

    slot.subject = anchor->subject;
    slot.range_low = (uint32_t)terms[DARC_RANGE];
    slot.range_high = (uint8_t)(terms[DARC_RANGE] >> 32);
    slot.rate = (int32_t)terms[DARC_RATE];
    slot.curve = (int32_t)terms[DARC_CURVE];
    slot.offset = (int32_t)terms[DARC_OFFSET];
    slot.drift = (int16_t)terms[DARC_DRIFT];
    slot.codes[0] = (int16_t)terms[DARC_CODE_1];
    slot.codes[1] = (int16_t)terms[DARC_CODE_2];
    slot.strengths[0] = (uint8_t)terms[DARC_STRENGTH_1];
    slot.strengths[1] = (uint8_t)terms[DARC_STRENGTH_2];
    for (struct darc_slot *each = decoder->slots; each < decoder->slots + DARC_SLOTS; each++) {
        if (each->subject.satellite == slot.subject.satellite &&
            each->subject.system == slot.subject.system) {
            inherit_locks(&slot, each, anchor->quiet);
            each->subject.satellite = each->phases = 0;
        }
    }
    *place = slot;
}

void darc_take_update(darc_decoder *decoder, const struct darc_update *update) {
    struct darc_slot *slot = &decoder->slots[update->slot];
    if (!holds(slot, name_of(decoder, update->slot, 0, update->revision))) return;
    slot->phases = slot->subject.signals[1] ? update->phases : 1;
    slot->residuals[0] = update->residuals[0];
    slot->residuals[1] = update->residuals[1];
}

static void advance_locks(struct darc_slot *slot, uint32_t time) {
    for (unsigned band = 0; band < slot->phases; band++) {
        const uint32_t ms = slot->locked[band] ? slot->lock_ms[band] + time - slot->given[band] : 0;
        slot->lock_ms[band] = ms < LONGEST_LOCK_MS ? ms : LONGEST_LOCK_MS;
        slot->given[band] = time;
        slot->locked[band] = true;
    }
}

void darc_close_epoch(darc_rover *rover, darc_decoder *decoder) {
    struct darc_slot *const end = decoder->slots + DARC_SLOTS;
    const bool is_source = decoder == rover->source;
    int known = 0;
    if (!decoder->open) return;
    decoder->open = false;
    for (struct darc_slot *slot = decoder->slots; slot < end; slot++) known += slot->phases > 0;

    const bool thin = !known || 4 * known < 3 * decoder->expected;
    if (!darc_is_placed(rover, decoder) || (is_source && !thin && !darc_introduce(rover))) {
        decoder->outcome = DARC_NO_POSITION;
        rover->counts.unplaced_epochs += is_source;
    } else if (thin) {
        decoder->outcome = DARC_THIN_EPOCHS;
        rover->counts.thin_epochs += is_source;
    } else {
        decoder->outcome = DARC_DECODING;
        for (struct darc_slot *slot = decoder->slots; slot < end; slot++) {
            advance_locks(slot, decoder->time);
        }
        if (is_source) {
            darc_give_epoch(rover, decoder);
            rover->counts.epochs++;
        }
    }
    for (struct darc_slot *slot = decoder->slots; slot < end; slot++) slot->phases = 0;
}

static void open_epoch(darc_decoder *decoder) {
    decoder->open = true;
    decoder->expected = decoder->latest.slots;
    for (struct darc_slot *slot = decoder->slots; slot < decoder->slots + DARC_SLOTS; slot++) {
        const int32_t age = since(slot->time, decoder->time);
        if (age >= FORGET_MS) slot->subject.satellite = 0;
        if (age >= span_of(decoder)->lifetime_ms) slot->name = NO_NAME;
    }
}

enum standing { GOES_ON, NEW_RUN, DROPPED };

/* Steps 1 to 3 of admitting a packet. */
static enum standing judge(darc_decoder *decoder, const struct darc_header *header,
                           int32_t elapsed) {
    const bool goes_on =
        elapsed > -REACH_MS && elapsed < REACH_MS && header->span == decoder->latest.span;
    if (goes_on) {
        if (elapsed > 0 || (!elapsed && header->part > decoder->latest.part)) return GOES_ON;
    } else {
        const int32_t after_former = between(&decoder->former, header);
        if (after_former <= -REACH_MS || after_former > 0) return NEW_RUN;
    }
    const int32_t late_for = between(&decoder->first_late, header);
    if (late_for < 0 || late_for >= REACH_MS) decoder->first_late = *header;
    const bool replayed = late_for >= REPLAY_MS && late_for < REACH_MS;
    return replayed && !(goes_on && !elapsed) ? NEW_RUN : DROPPED;
}

void darc_decode(darc_rover *rover, darc_decoder *decoder, const uint8_t *packet, size_t size,
                 uint32_t heard) {
    struct darc_header header;
    if (!darc_read_packet(packet, size, &header, NULL, NULL)) {
        rover->counts.malformed += decoder == rover->source;
        return;
    }
    const int32_t elapsed = between(&decoder->latest, &header);
    const enum standing standing = judge(decoder, &header, elapsed);
    if (standing == DROPPED) return;

    const bool same_site = standing == GOES_ON && header.edition == decoder->latest.edition;
    if (elapsed || !same_site) darc_close_epoch(rover, decoder);
    if (standing == GOES_ON) {
        decoder->time += (uint32_t)elapsed;
        decoder->week_ms = (decoder->week_ms + elapsed) % DARC_WEEK_MS;
    } else {
        decoder->former = decoder->latest;
        memset(decoder->slots, 0, sizeof decoder->slots);
    }
    if (!same_site) {
        decoder->has_site = false;
        decoder->site.filled = decoder->site.whole = 0;
        decoder->notes.filled = decoder->notes.whole = 0;
    }
    decoder->latest = header;
    decoder->first_late.known = false;
    decoder->heard = heard;
    if (elapsed || standing == NEW_RUN) open_epoch(decoder);
    if (darc_read_packet(packet, size, &header, rover, decoder)) darc_close_epoch(rover, decoder);
}
