#include <mbedtls/aes.h>

#include "aes.h"
#include "darc_caster.h"

static mbedtls_aes_context ciphers[DARC_MAX_KEYS];

const char *aes_set_key(unsigned key, const uint8_t secret[16]) {
    mbedtls_aes_init(&ciphers[key]);
    return mbedtls_aes_setkey_enc(&ciphers[key], secret, 128) ? "Mbed TLS refuses the key" : NULL;
}

void aes_encrypt(void *context, unsigned key, uint8_t block[16]) {
    (void)context;
    (void)mbedtls_aes_crypt_ecb(&ciphers[key], MBEDTLS_AES_ENCRYPT, block, block);
}
