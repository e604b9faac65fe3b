/* Written by `python -m tests.firmware.tables`, from the Python package. */
#ifndef DARC_TABLES_H
#define DARC_TABLES_H

#include <stdint.h>

enum {
    DARC_CLASSES = 62,
    DARC_SCALES = 32,
    DARC_RATE_SCALE = 21,
    DARC_RATE_PLAIN_BITS = 10,
    DARC_CURVE_SCALE = 14,
    DARC_DRIFT_SCALE = -1,
    DARC_SUMS_PER_BIT = 17,
    DARC_MAX_CORRECTED_BITS = 12,
    DARC_MAX_DETOUR_BITS = 6,
    DARC_MAX_ROUNDS = 20,
    DARC_LOOK_BACK_BLOCKS = 8,
    DARC_MARGIN_METRES = 200,
    DARC_MARGIN_PARTS = 10,
    DARC_CONFIRM_MS = 3000
};

struct darc_span {
    int32_t lifetime_ms;
    int16_t rate_places, curve_places, drift_places;
    int16_t range_scale, offset_scale, drift_scale, code_scale;
    int16_t rate_link, curve_link;
    int16_t first_level, second_level, first_lift, second_lift;
};

extern const uint16_t darc_table_bell[32][63];
extern const uint16_t darc_table_wide[63];
extern const uint16_t darc_table_rough[63];
extern const uint16_t darc_table_rare[3];
extern const uint16_t darc_table_seldom[3];
extern const uint16_t darc_table_milliseconds[5];
extern const uint16_t darc_table_part[257];
extern const uint16_t darc_table_span[5];
extern const uint16_t darc_table_slots[65];
extern const uint16_t darc_table_record[3][7];
extern const uint16_t darc_table_gap[2][13];
extern const uint16_t darc_table_revision[9];
extern const uint16_t darc_table_later_revision[8];
extern const uint16_t darc_table_age[2][17];
extern const uint16_t darc_table_system[7];
extern const uint16_t darc_table_satellite[65];
extern const uint16_t darc_table_range[257];
extern const uint16_t darc_table_skew[65];
extern const uint16_t darc_table_strength[2][9];
extern const uint16_t darc_table_quiet[11];
extern const uint16_t darc_table_byte[3][257];
extern const uint16_t darc_table_first_signal[6][33];
extern const uint16_t darc_table_second_signal[6][33];
extern const uint16_t darc_table_state[6][8];
extern const struct darc_span darc_table_spans[4];
extern const uint8_t darc_table_anchor_scales[2][3];
extern const int32_t darc_table_leads_ms[6];
extern const uint16_t darc_table_msm_numbers[6];
extern const uint32_t darc_table_crc[256];
extern const uint16_t darc_table_bics[4];
extern const uint8_t darc_table_scrambler[34];
extern const uint8_t darc_table_difference_set[17];

#endif
