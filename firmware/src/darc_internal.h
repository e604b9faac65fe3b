/* What the library's files share. From the link to the receiver they are: radio or blocks,
 * broadcast, directory, choice, packet, decoder, msm, output. */
#ifndef DARC_INTERNAL_H
#define DARC_INTERNAL_H

#include <limits.h>
#include <string.h>

#include "darc_caster.h"

#if INT_MAX < 0x7FFFFFFF
#error "darc-caster's decoder needs an int of 32 bits"
#endif

enum {
    DARC_FIRST_ADDRESS = 256,
    DARC_DIRECTORY_ADDRESS = 511,
    DARC_FORMAT_2 = 0x80, /* the lowest first byte */
    DARC_CRC_SIZE = 3,
    DARC_RTCM_HEADER_SIZE = 3,
    DARC_QUIET_MS = 12000 /* more than any pause between beacons */
};

#define DARC_WEEK_MS INT32_C(604800000)

/* Keeps a large stack frame out of its caller's. */
#ifdef __GNUC__
#define DARC_NOINLINE __attribute__((noinline))
#else
#define DARC_NOINLINE
#endif

/* Initializes a whole struct, without a warning in either language. */
#ifdef __cplusplus
#define DARC_ZEROS {}
#else
#define DARC_ZEROS {0}
#endif

static inline uint32_t darc_age(const darc_rover *rover, uint32_t then) {
    return rover->now - then;
}

/* darc_bytes.c */
uint32_t darc_number(const uint8_t *bytes, size_t size);
void darc_put_number(uint8_t *bytes, size_t size, uint32_t number);
uint32_t darc_crc(uint32_t crc, const uint8_t *bytes, size_t size);
bool darc_has_check(uint32_t crc, const uint8_t *bytes, size_t size);
uint32_t darc_remainder(uint32_t remainder, uint32_t bits, unsigned count, uint32_t polynomial,
                        unsigned width);
size_t darc_name_size(const char *name);
bool darc_is_name(const uint8_t *bytes, size_t size);
bool darc_is_named(const uint8_t *bytes, size_t size, const char *name);

/* darc_radio.c */
void darc_radio_feed(darc_rover *rover, const uint8_t *bytes, size_t size);

/* darc_blocks.c, darc_row_code.c */
enum { DARC_BODY_BYTES = 34 };
void darc_blocks_feed(darc_rover *rover, const uint8_t *bytes, size_t size);
void darc_blocks_flush(darc_rover *rover);
bool darc_repair_body(uint8_t body[DARC_BODY_BYTES]);

/* darc_ccm.c */
enum { DARC_NONCE_SIZE = 13 };
struct darc_sealed {
    uint8_t nonce[DARC_NONCE_SIZE];
    const uint8_t *associated;
    size_t associated_size;
    uint8_t *text; /* the tag follows it */
    size_t text_size, tag_size;
};
int darc_unseal(const darc_config *config, const struct darc_sealed *sealed);

/* darc_broadcast.c */
bool darc_take_packet(darc_rover *rover, unsigned address, uint8_t *bytes, size_t size);
void darc_count_block(darc_rover *rover);
darc_state darc_broadcast_state(const darc_rover *rover);

/* darc_directory.c */
void darc_take_page(darc_rover *rover, const uint8_t *page, size_t size);
void darc_forget_directory(darc_rover *rover);
bool darc_is_listed(const darc_rover *rover, unsigned address);
struct darc_candidate *darc_candidate_at(darc_rover *rover, unsigned address);

/* darc_choice.c */
uint32_t darc_distance(const darc_rover *rover, const struct darc_candidate *candidate);
bool darc_is_live(const darc_rover *rover, const struct darc_candidate *candidate);
bool darc_is_usable(const darc_rover *rover, const struct darc_candidate *candidate);
void darc_hear(darc_rover *rover, struct darc_candidate *candidate, darc_state format);
void darc_choose(darc_rover *rover);

/* darc_rover.c */
void darc_take_content(darc_rover *rover, unsigned address, const uint8_t *content, size_t size,
                       uint32_t heard);
darc_decoder *darc_decoder_at(const darc_rover *rover, unsigned address);
darc_decoder *darc_claim_decoder(darc_rover *rover, unsigned address);
void darc_drop_decoder(darc_rover *rover, unsigned address);

/* darc_decoder.c */
void darc_decode(darc_rover *rover, darc_decoder *decoder, const uint8_t *packet, size_t size,
                 uint32_t heard);
void darc_close_epoch(darc_rover *rover, darc_decoder *decoder);

/* darc_msm.c */
void darc_give_epoch(darc_rover *rover, const darc_decoder *decoder);

/* darc_output.c */
void darc_set_source(darc_rover *rover, darc_decoder *decoder);
void darc_take_site(darc_rover *rover, darc_decoder *decoder, unsigned size, uint32_t second);
void darc_take_notes(darc_rover *rover, darc_decoder *decoder, unsigned size);
bool darc_is_placed(const darc_rover *rover, const darc_decoder *decoder);
bool darc_introduce(darc_rover *rover);
void darc_give_frame(darc_rover *rover, uint8_t *frame, size_t payload_size, unsigned station_id);

#endif
