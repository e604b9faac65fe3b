/* AES-128 for programs on a computer, from whichever library the build has found. */
#ifndef AES_H
#define AES_H

#include <stdint.h>

/* Returns NULL, or why there is no AES. `key` is below DARC_MAX_KEYS. */
const char *aes_set_key(unsigned key, const uint8_t secret[16]);

/* Suits `darc_config.aes`. */
void aes_encrypt(void *context, unsigned key, uint8_t block[16]);

#endif
