/* Runs the C core on this machine. tests/firmware_rig.py describes what passes over standard input and output. */
#include <stdio.h>
#include <stdlib.h>

#include "bridge.h"
#include "hal.h"

static bridge_config config;
static bridge_state *bridge_under_test;

static uint8_t next_byte(void);

static void event(char kind, uint8_t value) {
    putchar(kind);
    putchar(value);
}

void hal_uart_write(const uint8_t *data, uint8_t length) {
    while (length--) event('U', *data++);
}

bool hal_spi_configure(uint8_t mode, uint32_t clock_hz) {
    (void)clock_hz;
    event('M', mode);
    return true;
}

void hal_spi_exchange(const uint8_t *out, uint8_t *in, uint8_t length) {
    if (!length) return;
    event(in ? 'X' : 'W', length);
    fwrite(out, 1, length, stdout);
    if (in && (fflush(stdout) || fread(in, 1, length, stdin) != length)) exit(1);
}

void hal_select(uint8_t line) { event('S', line); }
void hal_release(void) { event('R', 0); }
void hal_pulse_latch(void) { event('L', 0); }

#ifndef WITHOUT_TIMER
static uint32_t now_ms = 0xFFFFFF00UL; /* it soon wraps */

/* Time passes at once, and no trigger ever comes, so only the host can end a triggered sequence. */
static uint8_t play(bridge_state *bridge) {
    bridge_playback *playback = &bridge->playback;
    playback->played = 0;
    playback->ending = BRIDGE_STOPPED;
    if (playback->on_trigger) {
        uint8_t byte;
        while (!(byte = next_byte())) continue;
        return byte;
    }
    while (playback->played < playback->steps) {
        bridge_run_step(bridge, playback->played++);
        if (playback->played == 1) event('U', 0);
    }
    playback->ending = BRIDGE_FINISHED;
    return 0;
}

static const bridge_timer timer = {16000000, 0xF000UL * 1024, play};
#endif

static void boot(void) {
    bridge_init(bridge_under_test, &config);
#ifndef WITHOUT_TIMER
    bridge_use_timer(bridge_under_test, &timer);
    bridge_tick(bridge_under_test, now_ms);
#endif
}

static uint8_t next_byte(void) {
    static uint8_t data[255];
    static size_t at, length;
    static bool owes_done;
    while (at == length) {
        if (owes_done) event('D', 0);
        fflush(stdout);
        const int command = getchar();
        if (command == EOF) exit(0);
        owes_done = true;
        at = 0;
        length = fread(data, 1, (size_t)getchar(), stdin);
        if (command == 'B') {
            event('R', 0);
            config.boot_id++;
            boot();
        }
#ifndef WITHOUT_TIMER
        if (command == 'P') {
            bridge_tick(bridge_under_test, now_ms);
            for (int left_ms = data[0] | data[1] << 8; left_ms; left_ms--) bridge_tick(bridge_under_test, ++now_ms);
            length = 0;
        }
#endif
    }
    return data[at++];
}

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    const uint32_t store_bytes = (uint32_t)atoi(argv[1]);
    /* On the heap and of the exact size, so that the sanitizer sees an overrun of either. */
    config = (bridge_config){"phasectl-native-test-with-a-long-name", 1, calloc(store_bytes, 1), store_bytes, 4};
    bridge_under_test = malloc(sizeof *bridge_under_test);
    boot();
    for (;;) bridge_feed(bridge_under_test, next_byte());
}
