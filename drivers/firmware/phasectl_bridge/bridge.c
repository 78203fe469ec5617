#include "bridge.h"

#include <stddef.h>
#include <string.h>

#include "hal.h"

enum { OP_HELLO = 1, OP_CONFIGURE, OP_RUN, OP_STORE, OP_COMMIT, OP_PLAY, OP_REPORT, OP_ORDER, OP_START, OP_WATCHDOG };
enum { DONE = 0x80, NO_SESSION, OUT_OF_SEQUENCE, BAD_REQUEST, NO_SUCH_SLOT, ENDED, TRIPPED };
enum { HOLD = BRIDGE_HOLD, LATCH = BRIDGE_LATCH, READ = BRIDGE_READ };
enum { VERSION = 1, ALL_MODES = 0x0F, RECORD_HEADER = BRIDGE_RECORD_HEADER, MOST_READ = 16 };

/* A reply before encoding: sequence number, status, payload, and room for the CRC. */
typedef struct {
    uint8_t bytes[BRIDGE_REPLY_BYTES - 2];
    uint8_t length;
} message;

/* Bit by bit: a table would take half the RAM of a small part. */
static uint32_t crc32(const uint8_t *data, uint32_t length) {
    uint32_t crc = 0xFFFFFFFFUL;
    while (length--) {
        crc ^= *data++;
        for (uint8_t bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320UL : 0);
    }
    return ~crc;
}

static uint32_t get(const uint8_t *data, uint8_t length) {
    uint32_t value = 0;
    while (length--) value = value << 8 | data[length];
    return value;
}

static void put(message *reply, uint32_t value, uint8_t length) {
    for (; length--; value >>= 8) reply->bytes[reply->length++] = (uint8_t)value;
}

/* In place. Returns 0 for bad COBS. No packet is long enough to hold a full block of 254. */
static uint8_t cobs_decode(uint8_t *data, uint8_t length) {
    uint8_t in = 0, out = 0;
    while (in < length) {
        uint8_t run = (uint8_t)(data[in++] - 1);
        if (run > length - in) return 0;
        while (run--) data[out++] = data[in++];
        if (in < length) data[out++] = 0;
    }
    return out;
}

/* Adds the CRC and the delimiter, and returns the length. */
static uint8_t encode(message *reply, uint8_t *out) {
    uint8_t code_at = 0, length = 1;
    put(reply, crc32(reply->bytes, reply->length), 4);
    for (uint8_t at = 0; at <= reply->length; at++, length++) {
        out[length] = at < reply->length ? reply->bytes[at] : 0;
        if (out[length] == 0) {
            out[code_at] = (uint8_t)(length - code_at);
            code_at = length;
        }
    }
    return length;
}

static void release(bridge_state *bridge) {
    if (bridge->holding) hal_release();
    bridge->holding = false;
}

static bool records_valid(const bridge_state *bridge, const uint8_t *record, uint32_t left, uint8_t may_read) {
    /* A slot has no reply to fill, so it may not ask to read even 0 bytes. */
    const uint8_t allowed = may_read ? HOLD | LATCH | READ : HOLD | LATCH;
    while (left) {
        if (left < RECORD_HEADER) return false;
        const uint8_t flags = record[0], length = record[2];
        if (flags > allowed || record[1] >= bridge->config.selects) return false;
        if (length > left - RECORD_HEADER) return false;
        if (flags & READ) {
            if (length > may_read) return false;
            may_read = (uint8_t)(may_read - length);
        }
        record += RECORD_HEADER + length;
        left -= (uint32_t)RECORD_HEADER + length;
    }
    return true;
}

static void run_records(bridge_state *bridge, const uint8_t *record, uint32_t size, message *reply) {
    for (const uint8_t *end = record + size; record < end; record += RECORD_HEADER + record[2]) {
        const uint8_t flags = record[0], line = record[1], length = record[2];
        if (!bridge->holding || bridge->held_line != line) {
            release(bridge);
            hal_select(line);
            bridge->holding = true;
            bridge->held_line = line;
        }
        hal_spi_exchange(record + RECORD_HEADER, flags & READ ? reply->bytes + reply->length : NULL, length);
        if (flags & READ) reply->length = (uint8_t)(reply->length + length);
        if (!(flags & HOLD)) release(bridge);
        if (flags & LATCH) hal_pulse_latch();
    }
}

static void run_slot(bridge_state *bridge, uint32_t slot) {
    /* COMMIT lets no slot read, so there is no reply to fill. */
    run_records(bridge, bridge->config.store + slot * bridge->slot_bytes, bridge->slot_bytes, NULL);
}

static void forget_order(bridge_state *bridge) { memset(&bridge->playback, 0, sizeof bridge->playback); }

/* How much of the store is left for a table and an order. */
static uint32_t capacity(const bridge_state *bridge) { return bridge->config.store_bytes - bridge->safe_bytes; }

static void disarm(bridge_state *bridge) {
    bridge->watchdog_ms = 0;
    bridge->safe_bytes = 0;
}

/* The host has gone, so switch the chips off, and refuse its session if it ever comes back. */
static void trip(bridge_state *bridge) {
    release(bridge);
    run_records(bridge, bridge->config.store + capacity(bridge), bridge->safe_bytes, NULL);
    release(bridge);
    disarm(bridge);
    bridge->in_session = false;
    bridge->tripped = true;
}

static uint8_t watchdog(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    if (!bridge->has_clock || !bridge->configured || length != 10) return BAD_REQUEST;
    const uint32_t timeout_ms = get(payload, 4);
    const uint16_t size = (uint16_t)get(payload + 4, 2);
    if (!timeout_ms) {
        disarm(bridge);
        return DONE;
    }
    if (!size || size > bridge->config.store_bytes - bridge->slots * bridge->slot_bytes) return BAD_REQUEST;
    const uint8_t *records = bridge->config.store + bridge->config.store_bytes - size;
    if (crc32(records, size) != get(payload + 6, 4) || !records_valid(bridge, records, size, 0)) return BAD_REQUEST;
    forget_order(bridge);
    bridge->watchdog_ms = timeout_ms;
    bridge->safe_bytes = size;
    return DONE;
}

static uint8_t hello(bridge_state *bridge, const uint8_t *nonce, uint8_t length, message *reply) {
    const bridge_config *config = &bridge->config;
    if (bridge->watchdog_ms) trip(bridge); /* the session that armed it has ended without a goodbye */
    bridge->tripped = false;
    release(bridge);
    bridge->configured = false;
    if (length != 4) return BAD_REQUEST;
    put(reply, get(nonce, 4), 4);
    put(reply, VERSION, 1);
    put(reply, config->boot_id, 4);
    put(reply, BRIDGE_PAYLOAD_BYTES, 1);
    put(reply, config->store_bytes, 4);
    put(reply, config->selects, 2);
    put(reply, ALL_MODES, 1);
    for (uint8_t at = 0; at < BRIDGE_TAG_BYTES; at++) put(reply, bridge->tag[at], 1);
    for (uint8_t at = 0; at < BRIDGE_IDENTITY_BYTES && config->identity[at]; at++) {
        put(reply, (uint8_t)config->identity[at], 1);
    }
    return DONE;
}

static uint8_t configure(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    if (length != 5 || payload[0] > 3 || get(payload + 1, 4) == 0) return BAD_REQUEST;
    if (!hal_spi_configure(payload[0], get(payload + 1, 4))) return BAD_REQUEST;
    bridge->configured = true;
    return DONE;
}

static uint8_t store(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    if (length < 4) return BAD_REQUEST;
    const uint32_t offset = get(payload, 4);
    const uint8_t size = (uint8_t)(length - 4);
    if (offset > capacity(bridge) || size > capacity(bridge) - offset) return BAD_REQUEST;
    bridge->slots = 0;
    forget_order(bridge);
    memset(bridge->tag, 0, BRIDGE_TAG_BYTES);
    memcpy(bridge->config.store + offset, payload + 4, size);
    return DONE;
}

static uint8_t commit(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    if (length != 10 + BRIDGE_TAG_BYTES) return BAD_REQUEST;
    const uint16_t slots = (uint16_t)get(payload, 2);
    const uint32_t slot_bytes = get(payload + 2, 4);
    if (!slots || !slot_bytes || slot_bytes > capacity(bridge) / slots) return BAD_REQUEST;
    if (crc32(bridge->config.store, slots * slot_bytes) != get(payload + 6, 4)) return BAD_REQUEST;
    for (uint16_t slot = 0; slot < slots; slot++) {
        if (!records_valid(bridge, bridge->config.store + slot * slot_bytes, slot_bytes, 0)) return BAD_REQUEST;
    }
    forget_order(bridge);
    bridge->slots = slots;
    bridge->slot_bytes = slot_bytes;
    memcpy(bridge->tag, payload + 10, BRIDGE_TAG_BYTES);
    return DONE;
}

static uint8_t step_bytes(const bridge_state *bridge) { return bridge->slots > 256 ? 2 : 1; }

/* The order lies in the store, behind the table. */
static uint32_t step_offset(const bridge_state *bridge, uint32_t step) {
    return bridge->slots * bridge->slot_bytes + step * step_bytes(bridge);
}

static uint8_t report(const bridge_state *bridge, message *reply) {
    put(reply, bridge->timer->tick_hz, 4);
    put(reply, bridge->timer->longest_ticks, 4);
    put(reply, bridge->playback.ending, 1);
    put(reply, bridge->playback.played, 2);
    put(reply, bridge->playback.dwell_ticks, 4);
    return DONE;
}

static uint8_t order(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    const uint8_t width = step_bytes(bridge);
    if (length <= 2 || length % width) return BAD_REQUEST;
    const uint32_t first = get(payload, 2), steps = first + (length - 2u) / width;
    if (first && first != bridge->playback.steps) return BAD_REQUEST;
    if (steps > UINT16_MAX || step_offset(bridge, steps) > capacity(bridge)) return BAD_REQUEST;
    for (uint8_t at = 2; at < length; at = (uint8_t)(at + width)) {
        if (get(payload + at, width) >= bridge->slots) return NO_SUCH_SLOT;
    }
    memcpy(bridge->config.store + step_offset(bridge, first), payload + 2, length - 2u);
    forget_order(bridge);
    bridge->playback.steps = (uint16_t)steps;
    return DONE;
}

static uint8_t start(bridge_state *bridge, const uint8_t *payload, uint8_t length) {
    if (!bridge->configured || length != 5 || payload[0] > 1) return BAD_REQUEST;
    const uint32_t dwell_ticks = get(payload + 1, 4);
    if (!dwell_ticks || dwell_ticks > bridge->timer->longest_ticks) return BAD_REQUEST;
    if (!bridge->playback.steps) return NO_SUCH_SLOT;
    bridge->playback.on_trigger = payload[0];
    bridge->playback.dwell_ticks = dwell_ticks;
    bridge->starting = true;
    return DONE;
}

/* Leaves the kept reply alone, so that a stray packet cannot spoil a retry. */
static void refuse(uint8_t sequence, uint8_t status) {
    message reply = {{sequence, status}, 2};
    uint8_t encoded[8];
    hal_uart_write(encoded, encode(&reply, encoded));
}

/* Follows the reply to START. */
static void play_order(bridge_state *bridge) {
    bridge->starting = false;
    release(bridge);
    const uint8_t stop_byte = bridge->timer->play(bridge);
    release(bridge);
    bridge->host_heard = true; /* the port's clock may have stood still meanwhile */
    if (bridge->playback.ending == BRIDGE_ABANDONED) {
        trip(bridge);
        refuse(bridge->sequence, TRIPPED);
        return;
    }
    if (stop_byte) {
        bridge->packet[bridge->received++] = stop_byte; /* it begins the next request */
        return;
    }
    message notice = {{bridge->sequence, ENDED}, 2};
    uint8_t encoded[24];
    report(bridge, &notice);
    hal_uart_write(encoded, encode(&notice, encoded));
}

static uint8_t act(bridge_state *bridge, uint8_t op, const uint8_t *payload, uint8_t length, message *reply) {
    switch (op) {
    case OP_HELLO:
        return hello(bridge, payload, length, reply);
    case OP_CONFIGURE:
        return configure(bridge, payload, length);
    case OP_STORE:
        return store(bridge, payload, length);
    case OP_COMMIT:
        return commit(bridge, payload, length);
    case OP_RUN:
        if (!bridge->configured || !records_valid(bridge, payload, length, MOST_READ)) return BAD_REQUEST;
        run_records(bridge, payload, length, reply);
        return DONE;
    case OP_PLAY:
        if (!bridge->configured || length != 2) return BAD_REQUEST;
        if (get(payload, 2) >= bridge->slots) return NO_SUCH_SLOT;
        run_slot(bridge, get(payload, 2));
        return DONE;
    case OP_REPORT:
        return bridge->timer && !length ? report(bridge, reply) : BAD_REQUEST;
    case OP_ORDER:
        return bridge->timer ? order(bridge, payload, length) : BAD_REQUEST;
    case OP_START:
        return bridge->timer ? start(bridge, payload, length) : BAD_REQUEST;
    case OP_WATCHDOG:
        return watchdog(bridge, payload, length);
    default:
        return BAD_REQUEST;
    }
}

static void answer(bridge_state *bridge, uint8_t sequence, uint8_t op, const uint8_t *payload, uint8_t length) {
    if (op != OP_HELLO && !bridge->in_session) {
        refuse(sequence, bridge->tripped ? TRIPPED : NO_SESSION);
    } else if (op != OP_HELLO && sequence == bridge->sequence && bridge->reply_bytes) {
        hal_uart_write(bridge->reply, bridge->reply_bytes);
    } else if (op != OP_HELLO && sequence != (uint8_t)(bridge->sequence + 1)) {
        refuse(sequence, OUT_OF_SEQUENCE);
    } else {
        message reply = {{sequence, 0}, 2};
        reply.bytes[1] = act(bridge, op, payload, length, &reply);
        bridge->sequence = sequence;
        bridge->in_session = true;
        bridge->host_heard = true;
        bridge->reply_bytes = encode(&reply, bridge->reply);
        hal_uart_write(bridge->reply, bridge->reply_bytes);
        if (op == OP_HELLO) bridge->reply_bytes = 0; /* it must not pass for the answer to anything else */
    }
}

void bridge_init(bridge_state *bridge, const bridge_config *config) {
    memset(bridge, 0, sizeof *bridge);
    bridge->config = *config;
}

void bridge_use_timer(bridge_state *bridge, const bridge_timer *timer) { bridge->timer = timer; }

void bridge_run_step(bridge_state *bridge, uint16_t step) {
    run_slot(bridge, get(bridge->config.store + step_offset(bridge, step), step_bytes(bridge)));
}

void bridge_tick(bridge_state *bridge, uint32_t now_ms) {
    bridge->has_clock = true;
    if (bridge->host_heard) bridge->heard_at_ms = now_ms;
    bridge->host_heard = false;
    if (bridge->watchdog_ms && now_ms - bridge->heard_at_ms >= bridge->watchdog_ms) trip(bridge);
}

void bridge_feed(bridge_state *bridge, uint8_t byte) {
    uint8_t *packet = bridge->packet;
    if (byte) {
        if (bridge->received < sizeof bridge->packet) {
            packet[bridge->received++] = byte;
        } else {
            bridge->overflowed = true;
        }
        return;
    }
    const uint8_t length = bridge->overflowed ? 0 : cobs_decode(packet, bridge->received);
    bridge->received = 0;
    bridge->overflowed = false;
    if (length >= 6 && packet[1] < DONE && crc32(packet, length - 4u) == get(packet + length - 4, 4)) {
        answer(bridge, packet[0], packet[1], packet + 2, (uint8_t)(length - 6));
    }
    if (bridge->starting) play_order(bridge);
}
