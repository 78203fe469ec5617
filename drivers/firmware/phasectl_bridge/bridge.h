/* The device side of the phasectl bridge protocol (docs/bridge-protocol.md). C99, with no heap. */
#ifndef PHASECTL_BRIDGE_H
#define PHASECTL_BRIDGE_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A whole packet then fits an Arduino's 64-byte receive buffer. At most 240. */
#ifndef BRIDGE_PAYLOAD_BYTES
#define BRIDGE_PAYLOAD_BYTES 54
#endif
#define BRIDGE_IDENTITY_BYTES 24
#define BRIDGE_TAG_BYTES 8
#define BRIDGE_REPLY_BYTES (25 + BRIDGE_IDENTITY_BYTES + 8)

typedef struct {
    const char *identity; /* give each board its own, so that a swapped one is noticed */
    uint32_t boot_id;     /* different after each start */
    uint8_t *store;
    uint32_t store_bytes;
    uint16_t selects;
} bridge_config;

typedef struct {
    bridge_config config;
    uint8_t packet[BRIDGE_PAYLOAD_BYTES + 7];
    uint8_t received;
    bool overflowed;
    uint8_t reply[BRIDGE_REPLY_BYTES]; /* kept to answer a retry */
    uint8_t reply_bytes;
    uint8_t sequence;
    bool in_session;
    bool configured;
    bool holding;
    uint8_t held_line;
    uint16_t slots;
    uint32_t slot_bytes;
    uint8_t tag[BRIDGE_TAG_BYTES];
} bridge_state;

void bridge_init(bridge_state *bridge, const bridge_config *config);

/* Call with each byte from the host. */
void bridge_feed(bridge_state *bridge, uint8_t byte);

#ifdef __cplusplus
}
#endif
#endif
