// An ESP32 between a serial radio and a GNSS receiver.
#include <darc_caster.h>
#include <mbedtls/aes.h>

static const bool KEYED = false;    // if so, give the key file's 32 digits below
static const uint8_t KEY[16] = {};  // two to a byte: {0x3f, 0xa0, ...}

static darc_rover rover;
static darc_decoder decoder;
static mbedtls_aes_context aes;

void setup() {
    Serial.begin(115200);                       // the console
    Serial1.setRxBufferSize(2048);              // fills while an epoch is being written
    Serial1.begin(57600, SERIAL_8N1, 26, 27);   // the radio, with its RX and TX pins
    Serial2.begin(115200, SERIAL_8N1, 32, 33);  // the receiver
    mbedtls_aes_init(&aes);
    mbedtls_aes_setkey_enc(&aes, KEY, 128);

    darc_config config = {};
    config.decoders = &decoder;
    config.decoder_count = 1;
    config.key_count = KEYED;
    config.aes = [](void *, unsigned, uint8_t *block) {
        mbedtls_aes_crypt_ecb(&aes, MBEDTLS_AES_ENCRYPT, block, block);
    };
    config.on_rtcm = [](void *, const uint8_t *frame, size_t size) { Serial2.write(frame, size); };
    while (const char *problem = darc_init(&rover, &config)) Serial.println(problem);
}

void loop() {
    static darc_state shown = DARC_SILENT;
    uint8_t bytes[64];
    darc_feed(&rover, bytes, Serial1.read(bytes, sizeof bytes), millis());

    darc_status status;
    darc_get_status(&rover, &status);
    if (status.state != shown) Serial.println(darc_state_text(shown = status.state));
    delay(1);
}
