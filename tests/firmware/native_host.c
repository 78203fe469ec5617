/* Runs the C core on this machine. tests/firmware_rig.py describes what passes over standard input and output. */
#include <stdio.h>
#include <stdlib.h>

#include "bridge.h"
#include "hal.h"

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

int main(int argc, char **argv) {
    if (argc != 2) return 2;
    const uint32_t store_bytes = (uint32_t)atoi(argv[1]);
    /* On the heap and of the exact size, so that the sanitizer sees an overrun of either. */
    bridge_config config = {"phasectl-native-test-with-a-long-name", 1, calloc(store_bytes, 1), store_bytes, 4};
    bridge_state *bridge = malloc(sizeof *bridge);
    bridge_init(bridge, &config);
    for (int command; (command = getchar()) != EOF;) {
        uint8_t data[255];
        const size_t length = fread(data, 1, (size_t)getchar(), stdin);
        if (command == 'B') {
            event('R', 0);
            config.boot_id++;
            bridge_init(bridge, &config);
        }
        for (size_t at = 0; at < length; at++) bridge_feed(bridge, data[at]);
        event('D', 0);
        fflush(stdout);
    }
    free(bridge);
    free(config.store);
    return 0;
}
