/* darc-caster's decoder: a radio's bytes or DARC blocks in, RTCM 3 out.
 *
 * It reads air format 2 with the method iar3. It allocates nothing, reads no clock and has no
 * globals. Calls on one rover must not overlap, so a callback must not call back into it.
 *
 * Define DARC_WITHOUT_BLOCKS or DARC_WITHOUT_KEYS while compiling the library to leave those out.
 */
#ifndef DARC_CASTER_H
#define DARC_CASTER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DARC_MAX_NAME 40 /* characters, of a network or a station */
#define DARC_MAX_KEYS 4
#define DARC_MAX_PACKET 255
#define DARC_MAX_RTCM 828 /* bytes of the longest frame that comes out */
#define DARC_NO_ADDRESS 0xFFFF

/* The caller provides these. Their members, at the end of this file, are private. */
typedef struct darc_rover darc_rover;
typedef struct darc_decoder darc_decoder;
typedef struct darc_early_packet darc_early_packet;

typedef enum { DARC_RADIO, DARC_BLOCKS } darc_link;

/* Zero it, then set what you need. What it points to must last as long as the rover. */
typedef struct {
    darc_link link;
    const char *network; /* NULL for any */
    const char *station; /* NULL for the nearest */

    /* One is enough. With two or more, a change to a nearer base leaves no gap. */
    darc_decoder *decoders;
    size_t decoder_count;

    /* Optional. Keeps packets from before the first beacon, which shortens tuning in. */
    darc_early_packet *early_packets;
    size_t early_packet_count;

    /* With keys, only what is authentic comes out. `aes` encrypts one block in place with
     * AES-128, under the key that the caller knows by that number, from 0. */
    unsigned key_count;
    void (*aes)(void *context, unsigned key, uint8_t block[16]);

    /* Gets one whole frame, which lasts only for the call. */
    void (*on_rtcm)(void *context, const uint8_t *frame, size_t size);
    /* Optional. Gets every station each time that the directory lists it. */
    void (*on_listed)(void *context, const char *name, unsigned address);
    void *context;
} darc_config;

/* `darc_state_text` says what each means. */
typedef enum {
    DARC_DECODING,
    DARC_SILENT,
    DARC_TUNING_IN,
    DARC_NO_BEACON,
    DARC_OTHER_NETWORK,
    DARC_NO_KEY,
    DARC_WRONG_KEY,
    DARC_NOT_AUTHENTIC,
    DARC_REPLAY,
    DARC_OTHER_BROADCAST,
    DARC_AIR_FORMAT_1,
    DARC_METHOD_THESIS,
    DARC_METHOD_IAR2,
    DARC_UNKNOWN_FORMAT,
    DARC_NO_STATION,
    DARC_STATION_SILENT,
    DARC_NO_POSITION,
    DARC_THIN_EPOCHS
} darc_state;

/* Totals since `darc_init`. They wrap. */
typedef struct {
    uint32_t blocks;       /* DARC blocks from the first good one on, or a radio's frames */
    uint32_t blocks_lost;  /* of those: beyond repair, or holding no packet */
    uint32_t packets;      /* accepted, beacons included */
    uint32_t refused;      /* damaged, forged, replayed, or not of the followed broadcast */
    uint32_t other_format; /* packets of air format 1, or of another method than iar3 */
    /* Of the station that was being given: */
    uint32_t malformed;       /* packets that break a rule of iar3 */
    uint32_t epochs;          /* given */
    uint32_t thin_epochs;     /* withheld, as under three quarters of the satellites were known */
    uint32_t unplaced_epochs; /* withheld, as the position that they belong to was not known */
} darc_counts;

typedef struct {
    darc_state state;
    char network[DARC_MAX_NAME + 1]; /* that it follows, or empty */
    uint16_t address;                /* of the station that it gives, or DARC_NO_ADDRESS */
    darc_counts counts;
} darc_status;

/* Returns NULL, or what is wrong with the config. The rover is then not to be used. */
const char *darc_init(darc_rover *rover, const darc_config *config);

/* Takes any slice of the link's bytes. Call it about once a second even if there are none.
 * `now_ms` is any clock that never goes back. It may wrap. */
void darc_feed(darc_rover *rover, const uint8_t *bytes, size_t size, uint32_t now_ms);

/* For when the bytes end or the link drops: gives all that waits. More may follow. */
void darc_flush(darc_rover *rover);

/* Where the receiver is, in 1e-7 degree north and east. False if that is not on Earth. */
bool darc_set_position(darc_rover *rover, int32_t latitude, int32_t longitude);

/* As of the latest `darc_feed`. */
void darc_get_status(const darc_rover *rover, darc_status *status);
const char *darc_state_text(darc_state state);

/* ---- Private from here on. It stands here so that `sizeof` works. ---- */

#define DARC_SLOTS 64
#define DARC_CANDIDATES 8
#define DARC_SALTS 4

struct darc_early_packet {
    uint32_t heard;
    uint16_t address;
    uint8_t size;
    uint8_t bytes[DARC_MAX_PACKET];
};

struct darc_header {
    uint32_t stamp;
    int16_t milliseconds;
    uint8_t edition, part, span, slots, cursor, round;
    bool known;
};

struct darc_subject {
    uint8_t system, satellite; /* satellite 0: the slot is empty */
    uint8_t signals[2];
    uint8_t channel;
    int8_t skew;
    bool ambiguous;
};

struct darc_slot {
    uint32_t time;
    uint32_t range_low;
    int32_t rate, curve, offset;
    int32_t residuals[2];          /* of the open epoch; the first includes the clock */
    uint32_t given[2], lock_ms[2]; /* what the receiver has been told of each signal */
    int16_t drift, codes[2];
    uint8_t range_high, strengths[2];
    uint8_t name;   /* round and revision */
    uint8_t phases; /* how many the open epoch has */
    bool locked[2];
    struct darc_subject subject;
};

struct darc_text {
    uint8_t filled; /* of the sending that is being put together */
    uint8_t whole;  /* the size of the latest complete one, while its bytes stand */
    uint8_t bytes[DARC_MAX_PACKET];
};

struct darc_decoder {
    uint32_t heard, time;
    int32_t week_ms;
    struct darc_header latest, former, first_late;
    struct darc_slot slots[DARC_SLOTS];
    uint16_t address;
    int16_t expected; /* satellites of the open epoch */
    bool open, has_site, has_position, positioned, notes_first;
    uint8_t outcome; /* of the latest epoch, as a state */
    struct darc_text site, notes;
};

struct darc_radio {
    uint8_t size, start; /* of the ring */
    uint8_t ring[DARC_MAX_PACKET - 1];
    uint8_t body[DARC_MAX_PACKET];
};

struct darc_blocks {
    uint16_t size;         /* bytes in `bits` */
    int16_t cursor;        /* the bit at which the next block should begin */
    int16_t searched;      /* no block begins between the last good one and here */
    uint16_t message_size; /* so far */
    uint8_t held;          /* unreadable blocks just before the cursor */
    uint8_t unread, counter;
    bool sure_of_start, interleaved;
    uint8_t bits[362];
    uint8_t message[280];
};

struct darc_salt {
    uint8_t bytes[8];
    uint32_t highest;
};

struct darc_broadcast {
    uint32_t heard, refused_at;
    uint32_t times[DARC_MAX_KEYS];
    struct darc_salt salts[DARC_SALTS]; /* the followed one first */
    uint8_t salt_count;
    uint8_t refusal; /* the latest, as a state */
    char name[DARC_MAX_NAME + 1];
};

struct darc_candidate {
    uint32_t name; /* its CRC */
    int32_t latitude, longitude;
    uint32_t heard, live_since;
    uint16_t address, pace_ms;
    uint8_t format; /* of its latest packet, as a state */
    bool located, withdrawn, unplaceable;
};

struct darc_rover {
    darc_config config;
    darc_counts counts;
    uint32_t now, tidied, page_heard;
    uint32_t block_heard, blocks_since; /* the latest good block, and the first of its row */
    size_t early_next;
    struct darc_broadcast broadcast;

    uint8_t listed[64]; /* a bit for each address in the directory */
    uint16_t outsider;  /* the latest one that has sent iar3 and is no candidate */
    bool has_block, has_page, unknown_directory;
    struct darc_candidate candidates[DARC_CANDIDATES];

    struct darc_candidate *chosen, *challenger;
    uint32_t challenged_at;
    int32_t latitude, longitude;
    bool located, guessed;

    /* What the receiver has been given. */
    darc_decoder *source;
    uint32_t given_name;
    uint16_t given_id;
    bool has_given, positioned, site_given, new_base, renumbered;

    union {
        struct darc_radio radio;
        struct darc_blocks blocks;
    } link;
};

#ifdef __cplusplus
}
#endif
#endif
