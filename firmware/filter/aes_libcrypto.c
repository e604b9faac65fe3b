/* For a machine without Mbed TLS. Most have OpenSSL's library, even without its headers. */
#include <dlfcn.h>
#include <string.h>

#include "aes.h"
#include "darc_caster.h"

static void *ciphers[DARC_MAX_KEYS];
static int (*update)(void *, uint8_t *, int *, const uint8_t *, int);

/* ISO C has no cast from an object's address to a function's. */
static bool find(void *library, const char *name, void *function) {
    void *symbol = dlsym(library, name);
    memcpy(function, &symbol, sizeof symbol);
    return symbol;
}

const char *aes_set_key(unsigned key, const uint8_t secret[16]) {
    static const char *const names[] = {"libcrypto.so.3", "libcrypto.so.1.1", "libcrypto.3.dylib"};
    void *(*create)(void) = NULL;
    const void *(*ecb)(void) = NULL;
    int (*start)(void *, const void *, void *, const uint8_t *, const uint8_t *) = NULL;
    void *library = NULL;
    for (size_t each = 0; !library && each < sizeof names / sizeof names[0]; each++) {
        library = dlopen(names[each], RTLD_NOW);
    }
    if (!library || !find(library, "EVP_CIPHER_CTX_new", &create) ||
        !find(library, "EVP_aes_128_ecb", &ecb) || !find(library, "EVP_EncryptInit_ex", &start) ||
        !find(library, "EVP_EncryptUpdate", &update)) {
        return "keys need AES: install OpenSSL, or install Mbed TLS and build again";
    }
    ciphers[key] = create();
    return ciphers[key] && start(ciphers[key], ecb(), NULL, secret, NULL) == 1
               ? NULL
               : "OpenSSL refuses the key";
}

void aes_encrypt(void *context, unsigned key, uint8_t block[16]) {
    int size = 0;
    (void)context;
    (void)update(ciphers[key], block, &size, block, 16);
}
