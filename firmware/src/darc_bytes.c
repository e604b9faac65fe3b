/* Numbers, checks and names, as they stand in packets. */
#include "darc_internal.h"
#include "darc_tables.h"

#define CRC_MASK UINT32_C(0xFFFFFF)

uint32_t darc_number(const uint8_t *bytes, size_t size) {
    uint32_t number = 0;
    while (size--) number = number << 8 | *bytes++;
    return number;
}

void darc_put_number(uint8_t *bytes, size_t size, uint32_t number) {
    for (; size--; number >>= 8) bytes[size] = (uint8_t)number;
}

/* CRC-24Q, going on from `crc`. */
uint32_t darc_crc(uint32_t crc, const uint8_t *bytes, size_t size) {
    while (size--) crc = crc << 8 ^ darc_table_crc[(uint8_t)(crc >> 16) ^ *bytes++];
    return crc & CRC_MASK;
}

/* Whether they end in the inverted CRC of the rest. */
bool darc_has_check(uint32_t crc, const uint8_t *bytes, size_t size) {
    if (size <= DARC_CRC_SIZE) return false;
    size -= DARC_CRC_SIZE;
    return (darc_crc(crc, bytes, size) ^ darc_number(bytes + size, DARC_CRC_SIZE)) == CRC_MASK;
}

/* Any short CRC, going on over the lowest `count` bits. The polynomial has its top bit. */
uint32_t darc_remainder(uint32_t remainder, uint32_t bits, unsigned count, uint32_t polynomial,
                        unsigned width) {
    while (count--) {
        remainder = remainder << 1 ^ (bits >> count & 1) << width;
        if (remainder >> width) remainder ^= polynomial;
    }
    return remainder;
}

/* Stops at one more than a name may have. */
size_t darc_name_size(const char *name) {
    size_t size = 0;
    while (size <= DARC_MAX_NAME && name[size]) size++;
    return size;
}

bool darc_is_name(const uint8_t *bytes, size_t size) {
    for (size_t at = 0; at < size; at++) {
        const unsigned byte = bytes[at], lower = byte | 0x20U;
        const bool plain = (lower >= 'a' && lower <= 'z') || (byte >= '0' && byte <= '9');
        if (!plain && !(at && (byte == '_' || byte == '.' || byte == '-'))) return false;
    }
    return size > 0 && size <= DARC_MAX_NAME;
}

bool darc_is_named(const uint8_t *bytes, size_t size, const char *name) {
    return darc_name_size(name) == size && memcmp(bytes, name, size) == 0;
}
