// The phasectl bridge on an Arduino Uno or Nano. docs/firmware.md has the wiring and the flashing steps.
#include <Arduino.h>
#include <EEPROM.h>
#include <SPI.h>

#include "bridge.h"
#include "hal.h"

// Give each board its own name, so that phasectl notices a swapped one.
#ifndef IDENTITY
#define IDENTITY "phasectl-arduino"
#endif

// 0: four chip selects, on D10, D9, D8 and D7.
// 1 to 7: that many address bits from D3 upwards go to a decoder, whose active-low enable is D10.
#ifndef DECODER_BITS
#define DECODER_BITS 0
#endif

// The timer uses this part's registers. On any other, the bridge works without it.
#ifdef __AVR_ATmega328P__
#include "timer_328p.h"
#endif

static const uint32_t BAUD = 115200;
static const uint8_t LATCH_PIN = 2, FIRST_ADDRESS_PIN = 3, ENABLE_PIN = 10, DIRECT_SELECTS = 4;

static uint8_t store[1280];
static bridge_state bridge;
static uint8_t low_pin = ENABLE_PIN;

void hal_uart_write(const uint8_t *data, uint8_t length) { Serial.write(data, length); }

bool hal_spi_configure(uint8_t mode, uint32_t clock_hz) {
    static const uint8_t modes[] = {SPI_MODE0, SPI_MODE1, SPI_MODE2, SPI_MODE3};
    if (clock_hz < F_CPU / 128) return false;
    SPI.endTransaction();
    SPI.beginTransaction(SPISettings(clock_hz, MSBFIRST, modes[mode]));
    return true;
}

void hal_spi_exchange(const uint8_t *out, uint8_t *in, uint8_t length) {
    for (uint8_t at = 0; at < length; at++) {
        const uint8_t answer = SPI.transfer(out[at]);
        if (in) in[at] = answer;
    }
}

void hal_select(uint8_t line) {
    for (int8_t bit = 0; bit < DECODER_BITS; bit++) digitalWrite(FIRST_ADDRESS_PIN + bit, line >> bit & 1);
    low_pin = DECODER_BITS ? ENABLE_PIN : ENABLE_PIN - line;
    digitalWrite(low_pin, LOW);
}

void hal_release(void) { digitalWrite(low_pin, HIGH); }

void hal_pulse_latch(void) {
    digitalWrite(LATCH_PIN, HIGH);
    delayMicroseconds(2);
    digitalWrite(LATCH_PIN, LOW);
}

static uint32_t next_boot_id() {
    uint32_t count;
    EEPROM.get(0, count);
    EEPROM.put(0, ++count);
    return count;
}

void setup() {
    for (uint8_t line = 0; line < (DECODER_BITS ? 1 : DIRECT_SELECTS); line++) {
        digitalWrite(ENABLE_PIN - line, HIGH);  // before it becomes an output, or it would dip
        pinMode(ENABLE_PIN - line, OUTPUT);
    }
    for (int8_t bit = 0; bit < DECODER_BITS; bit++) pinMode(FIRST_ADDRESS_PIN + bit, OUTPUT);
    pinMode(LATCH_PIN, OUTPUT);
    SPI.begin();
    const bridge_config config = {
        IDENTITY, next_boot_id(), store, sizeof store, DECODER_BITS ? 1 << DECODER_BITS : DIRECT_SELECTS};
    bridge_init(&bridge, &config);
#ifdef __AVR_ATmega328P__
    timer_begin(&bridge);
#endif
    Serial.begin(BAUD);
}

void loop() {
    bridge_tick(&bridge, millis());  // between any two bytes, so that a babbling line cannot hold the watchdog up
    if (Serial.available()) bridge_feed(&bridge, Serial.read());
}
