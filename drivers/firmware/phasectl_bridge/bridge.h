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

/* The flags of a record, and the size of its header. */
enum { BRIDGE_HOLD = 1, BRIDGE_LATCH = 2, BRIDGE_READ = 4, BRIDGE_RECORD_HEADER = 3 };

/* How a sequence ended. */
enum { BRIDGE_UNPLAYED, BRIDGE_FINISHED, BRIDGE_STOPPED, BRIDGE_LATE, BRIDGE_ABANDONED };

/* What START asked for, and how it went. */
typedef struct {
    uint16_t steps;
    bool on_trigger;
    uint32_t dwell_ticks;
    uint16_t played;
    uint8_t ending;
} bridge_playback;

typedef struct bridge_state bridge_state;

/* What a port supplies if it can play sequences. */
typedef struct {
    uint32_t tick_hz;
    uint32_t longest_ticks;
    /* Play bridge->playback as docs/bridge-protocol.md says, and leave every chip select high. Set its `played`
     * and `ending`, and set `dwell_ticks` to the dwell used or, after a late step, to the shortest that works.
     * Return the byte from the host that stopped it, or 0. While `watchdog_ms` is not 0, end as
     * BRIDGE_ABANDONED if no byte at all comes from the host for that long. */
    uint8_t (*play)(bridge_state *bridge);
} bridge_timer;

struct bridge_state {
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
    const bridge_timer *timer;
    bridge_playback playback;
    bool starting;
    bool has_clock;
    uint32_t watchdog_ms; /* 0 while the watchdog is not armed */
    uint16_t safe_bytes;  /* the end of the store holds so many bytes of records for it to run */
    bool host_heard;      /* since the last call of bridge_tick */
    uint32_t heard_at_ms;
    bool tripped;
};

void bridge_init(bridge_state *bridge, const bridge_config *config);

/* Optional, after bridge_init. The timer must outlive the bridge. */
void bridge_use_timer(bridge_state *bridge, const bridge_timer *timer);

/* For a timer's `play`: run one step of the order through hal.h. */
void bridge_run_step(bridge_state *bridge, uint16_t step);

/* Optional. Call every few milliseconds with a count of them, which may wrap. This runs the watchdog. */
void bridge_tick(bridge_state *bridge, uint32_t now_ms);

/* Call with each byte from the host. */
void bridge_feed(bridge_state *bridge, uint8_t byte);

#ifdef __cplusplus
}
#endif
#endif
