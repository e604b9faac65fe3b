/* "The range coder" and "Fields" in format-iar3.md. */
#include "darc_iar3.h"

enum { HEADER_SIZE = 4, ADDED_ZEROS = 3, TOTAL_BITS = 15, CHUNK_BITS = 12, TOP_LEVEL = 255 };
enum { UPDATES, STOP, ANCHOR, REPAIR, SITE, NOTES };
enum { BOTH, FIRST, EMPTY, WAITING, REVISED_BOTH, REVISED_FIRST, END };

struct reader {
    const uint8_t *bytes;
    size_t size, at;
    uint32_t code, range;
    unsigned size_class; /* of the latest number */
    bool refused;        /* it then reads on, within every table's bounds */
    const struct darc_header *header;
    const struct darc_span *span;
    uint8_t fresh[DARC_SLOTS / 8]; /* a bit for each slot with a record of age 0 */
};

static void refuse_if(struct reader *reader, bool breach) {
    if (breach) reader->refused = true;
}

static void take_byte(struct reader *reader) {
    reader->code = reader->code << 8 | (reader->at < reader->size ? reader->bytes[reader->at] : 0);
    refuse_if(reader, ++reader->at > reader->size + ADDED_ZEROS);
}

static void narrow(struct reader *reader, uint32_t start, uint32_t range) {
    reader->code -= start;
    for (; range < UINT32_C(1) << 24; range <<= 8) take_byte(reader);
    reader->range = range;
}

static unsigned search(struct reader *reader, const uint16_t *table, size_t symbols) {
    const uint32_t unit = reader->range >> TOTAL_BITS, place = reader->code / unit;
    size_t found = 0;
    refuse_if(reader, place >> TOTAL_BITS);
    while (symbols > 1) {
        const size_t half = symbols / 2;
        if (table[found + half] <= place) found += half;
        symbols -= half;
    }
    narrow(reader, unit * table[found], unit * (uint32_t)(table[found + 1] - table[found]));
    return (unsigned)found;
}

#define SYMBOL(table) ((uint8_t)search(reader, table, sizeof(table) / sizeof(table)[0] - 1))

static uint32_t uniform(struct reader *reader, uint32_t count) {
    const uint32_t unit = reader->range / count, value = reader->code / unit;
    refuse_if(reader, value >= count);
    narrow(reader, unit * value, unit);
    return value < count ? value : 0;
}

static uint32_t bits(struct reader *reader, unsigned width) {
    uint32_t value = 0;
    for (; width > CHUNK_BITS; width -= CHUNK_BITS) {
        value = value << CHUNK_BITS | uniform(reader, 1U << CHUNK_BITS);
    }
    return value << width | uniform(reader, 1U << width);
}

static unsigned class_width(unsigned size_class) {
    return size_class < 4 ? 0 : size_class / 2 - 1;
}

static uint32_t class_start(unsigned size_class) {
    return size_class < 4 ? size_class : (uint32_t)(2 + size_class % 2) << class_width(size_class);
}

static int32_t number(struct reader *reader, const uint16_t *table) {
    const unsigned size_class = reader->size_class = search(reader, table, DARC_CLASSES);
    if (!size_class) return 0;
    const uint32_t plain = bits(reader, class_width(size_class) + 1);
    const int32_t magnitude = (int32_t)(class_start(size_class) + (plain >> 1));
    return plain & 1 ? -magnitude : magnitude;
}

static int32_t bell(struct reader *reader, int scale) {
    if (scale < 0) scale = 0;
    return number(reader, darc_table_bell[scale < DARC_SCALES ? scale : DARC_SCALES - 1]);
}

static bool is_below(int64_t value, unsigned power) {
    return (value < 0 ? -value : value) >> power == 0;
}

bool darc_in_bounds(const int64_t terms[DARC_TERMS]) {
    static const uint8_t powers[DARC_TERMS] = {35, 24, 19, 13, 3, 21, 13, 13, 3};
    for (unsigned each = 0; each < DARC_TERMS; each++) {
        if (!is_below(terms[each], powers[each])) return false;
    }
    return terms[DARC_RANGE] >= 0 && terms[DARC_STRENGTH_1] >= 0 && terms[DARC_STRENGTH_2] >= 0;
}

static void read_header(struct reader *reader, struct darc_header *header) {
    const unsigned form = SYMBOL(darc_table_milliseconds);
    const int ms = form == 3 ? (int)uniform(reader, 1000) - 500 : form == 2 ? -1 : (int)form;
    header->milliseconds = (int16_t)ms;
    (void)uniform(reader, 16); /* the sequence number */
    header->part = SYMBOL(darc_table_part);
    header->span = SYMBOL(darc_table_span);
    header->slots = (uint8_t)(SYMBOL(darc_table_slots) + 1);
    header->cursor = (uint8_t)uniform(reader, header->slots + 1U);
    header->round = (uint8_t)uniform(reader, DARC_ROUNDS);
    header->known = true;
}

static uint8_t slot_of(const struct darc_header *header, unsigned rank) {
    return (uint8_t)((header->slots + header->cursor - 1U - rank) % header->slots);
}

static void read_quiet(struct reader *reader, struct darc_anchor *anchor) {
    anchor->quiet[0] = SYMBOL(darc_table_quiet);
    if (anchor->both) anchor->quiet[1] = SYMBOL(darc_table_quiet);
}

static void read_subject(struct reader *reader, struct darc_subject *subject) {
    subject->system = SYMBOL(darc_table_system);
    subject->satellite = (uint8_t)(SYMBOL(darc_table_satellite) + 1);
    subject->signals[0] = (uint8_t)(SYMBOL(darc_table_first_signal[subject->system]) + 1);
    const unsigned second = SYMBOL(darc_table_second_signal[subject->system]);
    subject->signals[1] = (uint8_t)(second ? second + 1 : 0);
    refuse_if(reader, subject->signals[0] == subject->signals[1]);
    if (subject->system == DARC_GLONASS) subject->channel = (uint8_t)uniform(reader, 16);
    subject->skew = (int8_t)(SYMBOL(darc_table_skew) - 32);
    subject->ambiguous = SYMBOL(darc_table_rare);
}

static void read_anchor(struct reader *reader, struct darc_anchor *anchor) {
    const struct darc_span *span = reader->span;
    const unsigned plain = DARC_RATE_PLAIN_BITS + (unsigned)span->rate_places;
    int64_t *terms = anchor->terms;
    read_subject(reader, &anchor->subject);
    anchor->both = anchor->subject.signals[1];
    read_quiet(reader, anchor);
    const uint8_t *scales = darc_table_anchor_scales[SYMBOL(darc_table_seldom)];
    terms[DARC_RANGE] = (int64_t)SYMBOL(darc_table_range) << 27;
    terms[DARC_RANGE] += bits(reader, 27);
    terms[DARC_RATE] = (int64_t)bell(reader, DARC_RATE_SCALE) * (1 << plain);
    terms[DARC_RATE] += bits(reader, plain);
    terms[DARC_CURVE] = bell(reader, DARC_CURVE_SCALE + 2 * span->curve_places);
    terms[DARC_CODE_1] = bell(reader, scales[0]);
    terms[DARC_STRENGTH_1] = SYMBOL(darc_table_strength[0]);
    if (anchor->both) {
        terms[DARC_OFFSET] = bell(reader, scales[1]);
        terms[DARC_DRIFT] = bell(reader, DARC_DRIFT_SCALE + 2 * span->drift_places);
        terms[DARC_CODE_2] = bell(reader, scales[2]);
        terms[DARC_STRENGTH_2] = SYMBOL(darc_table_strength[1]);
    }
    refuse_if(reader, !darc_in_bounds(terms));
}

static void read_repair(struct reader *reader, struct darc_anchor *repair) {
    const struct darc_span *span = reader->span;
    int64_t *changes = repair->terms;
    repair->is_repair = true;
    repair->former =
        repair->revision ? (uint8_t)(repair->revision - 1) : SYMBOL(darc_table_revision);
    repair->both = !SYMBOL(darc_table_seldom);
    read_quiet(reader, repair);
    const bool wide = SYMBOL(darc_table_seldom);
    if (wide) {
        changes[DARC_RANGE] = number(reader, darc_table_wide);
        changes[DARC_RATE] = number(reader, darc_table_rough);
        changes[DARC_CURVE] = number(reader, darc_table_rough);
    } else {
        changes[DARC_RANGE] = bell(reader, span->range_scale);
        changes[DARC_RATE] = bell(reader, (int)reader->size_class + span->rate_link);
        changes[DARC_CURVE] = bell(reader, (int)reader->size_class + span->curve_link);
    }
    changes[DARC_CODE_1] = bell(reader, span->code_scale);
    changes[DARC_STRENGTH_1] = bell(reader, 0);
    if (!repair->both) return;
    changes[DARC_OFFSET] =
        wide ? number(reader, darc_table_rough) : bell(reader, span->offset_scale);
    changes[DARC_DRIFT] = bell(reader, span->drift_scale);
    changes[DARC_CODE_2] = bell(reader, span->code_scale);
    changes[DARC_STRENGTH_2] = bell(reader, 0);
}

/* Of the packet's latest anchor or repair. */
struct place {
    unsigned kind; /* 0 for none, 1 for an anchor, 2 for a repair */
    unsigned next_rank, age;
};

DARC_NOINLINE static void read_record(struct reader *reader, struct place *place, unsigned kind,
                                      darc_decoder *decoder) {
    struct darc_anchor anchor = DARC_ZEROS;
    const bool other = kind != (place->kind ? place->kind : 1);
    const unsigned size_class = SYMBOL(darc_table_gap[other]);
    const unsigned gap = (unsigned)(class_start(size_class) + bits(reader, class_width(size_class)));
    const unsigned rank = place->next_rank + gap;
    refuse_if(reader, rank >= reader->header->slots);
    place->kind = kind;
    place->next_rank = rank + 1;
    place->age = (place->age + SYMBOL(darc_table_age[other || gap])) % 16;

    anchor.slot = slot_of(reader->header, rank);
    anchor.age = (uint8_t)place->age;
    if (!anchor.age) reader->fresh[anchor.slot / 8] |= (uint8_t)(1U << anchor.slot % 8);
    anchor.revision = SYMBOL(darc_table_revision);
    if (kind == 1) {
        read_anchor(reader, &anchor);
    } else {
        read_repair(reader, &anchor);
    }
    if (decoder) darc_take_anchor(decoder, &anchor);
}

static bool is_text(unsigned byte) {
    return (byte >= 'A' && byte <= 'Z') || (byte >= '0' && byte <= '9') || byte == ' ' ||
           byte == '.' || !byte;
}

/* Writes it into `text`, if there is one. Gives the size of the text that it completes, or 0. */
static unsigned read_piece(struct reader *reader, struct darc_text *text, uint32_t *second) {
    const unsigned start = uniform(reader, 2) ? (unsigned)uniform(reader, 256) : 0;
    const unsigned end = start + (unsigned)uniform(reader, 256);
    const bool ends = uniform(reader, 2);
    unsigned before[2] = {0xFF, 0xFF};
    refuse_if(reader, end == start || end > sizeof text->bytes);
    if (ends && second) {
        *second = uniform(reader, 168) * 3600;
        *second += uniform(reader, 3600);
    }
    if (text && start > text->filled) text = NULL;
    for (unsigned at = start; at < end && !reader->refused; at++) {
        const bool spaces = before[0] == ' ' && before[1] == ' ';
        const uint8_t byte =
            SYMBOL(darc_table_byte[spaces + (is_text(before[0]) && is_text(before[1]))]);
        before[0] = before[1];
        before[1] = byte;
        if (!text || text->bytes[at] == byte) continue;
        text->bytes[at] = byte;
        text->whole = 0;
    }
    if (!text) return 0;
    if (ends) {
        text->filled = 0;
        return end;
    }
    if (end > text->filled) text->filled = (uint8_t)end;
    return 0;
}

static int32_t residual(struct reader *reader, bool fresh, int *level, int lift) {
    const int32_t value = bell(reader, fresh ? 0 : *level >> 3);
    const int next = (3 * *level + 8 * (int)reader->size_class + lift) >> 2;
    if (!fresh) *level = next < TOP_LEVEL ? next : TOP_LEVEL;
    refuse_if(reader, !is_below(value, 24));
    return reader->refused ? 0 : value;
}

/* True if they reach the last rank. */
DARC_NOINLINE static bool read_updates(struct reader *reader, darc_decoder *decoder) {
    const struct darc_header *header = reader->header;
    const struct darc_span *span = reader->span;
    int levels[2] = {span->first_level, span->second_level};
    unsigned rank = SYMBOL(darc_table_rare) ? (unsigned)uniform(reader, header->slots) : 0;
    const int32_t clock = number(reader, darc_table_wide);
    const int32_t older_clock = uniform(reader, 2) ? number(reader, darc_table_wide) : clock;
    refuse_if(reader, !is_below(clock, 30) || !is_below(older_clock, 30));

    for (unsigned state = BOTH; rank < header->slots; rank++) {
        struct darc_update update = {slot_of(header, rank), 0, 1, {0, 0}};
        state = SYMBOL(darc_table_state[state]);
        if (state == END) return false;
        if (state == EMPTY && decoder) decoder->expected--;
        if (state == EMPTY || state == WAITING) continue;

        const bool fresh = reader->fresh[update.slot / 8] & 1U << update.slot % 8;
        if (state > WAITING) update.revision = (uint8_t)(SYMBOL(darc_table_later_revision) + 1);
        update.residuals[0] = residual(reader, fresh, &levels[0], span->first_lift) +
                              (update.slot >= header->cursor ? older_clock : clock);
        if (state == BOTH || state == REVISED_BOTH) {
            update.residuals[update.phases++] =
                residual(reader, fresh, &levels[1], span->second_lift);
        }
        if (decoder) darc_take_update(decoder, &update);
    }
    return true;
}

/* Air format 2 has verified the packet, and left out its CRC. */
bool darc_read_packet(const uint8_t *packet, size_t size, struct darc_header *header,
                      darc_rover *rover, darc_decoder *decoder) {
    struct reader state = DARC_ZEROS, *reader = &state;
    struct place place = {0, 0, 0};
    unsigned kind = STOP;
    if (size <= HEADER_SIZE || size + DARC_CRC_SIZE > DARC_MAX_PACKET) return false;
    header->edition = packet[0] % 8;
    header->stamp = darc_number(packet + 1, 3);
    reader->bytes = packet + HEADER_SIZE;
    reader->size = size - HEADER_SIZE;
    reader->range = UINT32_MAX;
    while (reader->at < sizeof reader->code) take_byte(reader);
    read_header(reader, header);
    reader->header = header;
    reader->span = &darc_table_spans[header->span];

    while (!reader->refused && (kind = SYMBOL(darc_table_record[place.kind])) > STOP) {
        uint32_t second = 0;
        if (kind == SITE) {
            const unsigned whole = read_piece(reader, decoder ? &decoder->site : NULL, &second);
            if (whole) darc_take_site(rover, decoder, whole, second);
        } else if (kind == NOTES) {
            const unsigned whole = read_piece(reader, decoder ? &decoder->notes : NULL, NULL);
            if (whole) darc_take_notes(rover, decoder, whole);
        } else {
            read_record(reader, &place, kind - 1, decoder);
        }
    }
    const bool updating = decoder && decoder->open;
    const bool complete = kind == UPDATES && read_updates(reader, updating ? decoder : NULL);
    return decoder ? complete : !reader->refused && reader->at == reader->size + ADDED_ZEROS;
}
