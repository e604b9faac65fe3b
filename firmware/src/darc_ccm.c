/* CCM (RFC 3610) over the caller's AES, for a nonce of 13 bytes and texts under 256. */
#include "darc_internal.h"

#ifndef DARC_WITHOUT_KEYS

enum { BLOCK = 16, HAS_ASSOCIATED = 0x40, TWO_LENGTH_BYTES = 1 };

struct cipher {
    const darc_config *config;
    const struct darc_sealed *sealed;
    unsigned key;
};

static void encrypt(const struct cipher *cipher, uint8_t *block) {
    cipher->config->aes(cipher->config->context, cipher->key, block);
}

static void encrypt_nonce(const struct cipher *cipher, size_t flags, size_t number,
                          uint8_t *block) {
    block[0] = (uint8_t)(flags | TWO_LENGTH_BYTES);
    memcpy(block + 1, cipher->sealed->nonce, DARC_NONCE_SIZE);
    darc_put_number(block + 1 + DARC_NONCE_SIZE, 2, (uint32_t)number);
    encrypt(cipher, block);
}

static void toggle_text(const struct cipher *cipher) {
    uint8_t stream[BLOCK];
    for (size_t at = 0; at < cipher->sealed->text_size; at++) {
        if (at % BLOCK == 0) encrypt_nonce(cipher, 0, 1 + at / BLOCK, stream);
        cipher->sealed->text[at] ^= stream[at % BLOCK];
    }
}

/* Adds bytes to the MAC from its byte `filled` on, and pads them with zeros. */
static void absorb(const struct cipher *cipher, uint8_t *mac, size_t filled, const uint8_t *bytes,
                   size_t size) {
    while (size--) {
        mac[filled++ % BLOCK] ^= *bytes++;
        if (filled % BLOCK == 0 || !size) encrypt(cipher, mac);
    }
}

static bool has_tag(const struct cipher *cipher) {
    const struct darc_sealed *sealed = cipher->sealed;
    uint8_t mac[BLOCK], stream[BLOCK];
    unsigned difference = 0;
    encrypt_nonce(cipher, HAS_ASSOCIATED | (sealed->tag_size - 2) << 2, sealed->text_size, mac);
    mac[1] ^= (uint8_t)sealed->associated_size;
    absorb(cipher, mac, 2, sealed->associated, sealed->associated_size);
    absorb(cipher, mac, 0, sealed->text, sealed->text_size);
    encrypt_nonce(cipher, 0, 0, stream);
    /* No early end, so that the time taken tells a forger nothing. */
    for (size_t at = 0; at < sealed->tag_size; at++) {
        difference |= (unsigned)(mac[at] ^ stream[at] ^ sealed->text[sealed->text_size + at]);
    }
    return !difference;
}

/* Decrypts in place, and gives the key whose tag is right. With none: -1, and the text as it was. */
int darc_unseal(const darc_config *config, const struct darc_sealed *sealed) {
    struct cipher cipher = {config, sealed, 0};
    for (; cipher.key < config->key_count; cipher.key++) {
        toggle_text(&cipher);
        if (has_tag(&cipher)) return (int)cipher.key;
        toggle_text(&cipher);
    }
    return -1;
}

#endif
