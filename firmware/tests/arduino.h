/* As much of Arduino as the ESP32 example uses, so that it can run on a computer. The radio is
 * standard input, the receiver standard output, and the console standard error. */
#include <stdint.h>
#include <stdio.h>

enum { SERIAL_8N1 };

struct HardwareSerial {
    FILE *file;
    void begin(unsigned long, uint32_t = SERIAL_8N1, int8_t = -1, int8_t = -1) {}
    size_t setRxBufferSize(size_t size) { return size; }
    size_t read(uint8_t *bytes, size_t size) { return fread(bytes, 1, size, file); }
    size_t write(const uint8_t *bytes, size_t size) { return fwrite(bytes, 1, size, file); }
    void println(const char *text) { fprintf(file, "%s\n", text); }
};

static HardwareSerial Serial = {stderr}, Serial1 = {stdin}, Serial2 = {stdout};
static uint32_t clock_ms;

static uint32_t millis() {
    return clock_ms;
}

static void delay(uint32_t ms) {
    clock_ms += ms;
}

void setup();
void loop();

int main() {
    for (setup(); !feof(stdin);) loop();
}
