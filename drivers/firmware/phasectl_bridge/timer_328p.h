// Plays sequences on an ATmega328P, with interrupts off and straight on the registers. Only the sketch includes this.
#ifndef PHASECTL_TIMER_328P_H
#define PHASECTL_TIMER_328P_H

#include <Arduino.h>

#include "bridge.h"

#define TIMER_INLINE static inline __attribute__((always_inline))

// Timer 1 runs freely. A dwell and a step each stay below this count, so that its wrapping hides no late step.
static const uint16_t MOST_COUNTS = 0xF000;
// Bounds on the way from the check for lateness back to the wait, and on one pass of that wait.
static const uint8_t RETURN_CYCLES = 32, WAIT_CYCLES = 32, WATCHED_WAIT_CYCLES = 96;
// A bound on the work around one byte of a slot.
static const uint8_t BYTE_WORK_CYCLES = 64;

TIMER_INLINE void raise_selects() {
    PORTB |= _BV(PB2);
    if (!DECODER_BITS) {
        PORTB |= _BV(PB1);
        PORTB |= _BV(PB0);
        PORTD |= _BV(PD7);
    }
}

TIMER_INLINE void lower_select(uint8_t line) {
    if (DECODER_BITS) {
        const uint8_t address_mask = (1 << DECODER_BITS) - 1;
        PORTD = (PORTD & ~(address_mask << 3)) | line << 3;
        if (DECODER_BITS > 5) PORTB = (PORTB & ~(address_mask >> 5)) | line >> 5;
        PORTB &= ~_BV(PB2);
    } else if (line == 0) {
        PORTB &= ~_BV(PB2);
    } else if (line == 1) {
        PORTB &= ~_BV(PB1);
    } else if (line == 2) {
        PORTB &= ~_BV(PB0);
    } else {
        PORTD &= ~_BV(PD7);
    }
}

TIMER_INLINE void send_slot(const uint8_t *at, const uint8_t *end, uint8_t &last_line) {
    while (at != end) {
        const uint8_t flags = *at++, line = *at++;
        uint8_t left = *at++;
        if (line != last_line) raise_selects();
        last_line = line;
        lower_select(line);
        if (left) {
            SPDR = *at++;
            while (--left) {
                const uint8_t next = *at++;  // fetched while the last byte is still going out
                loop_until_bit_is_set(SPSR, SPIF);
                SPDR = next;
            }
            loop_until_bit_is_set(SPSR, SPIF);
        }
        if (!(flags & BRIDGE_HOLD)) raise_selects();
        if (flags & BRIDGE_LATCH) {
            PORTD |= _BV(PD2);
            __builtin_avr_delay_cycles(2);
            PORTD &= ~_BV(PD2);
        }
    }
}

TIMER_INLINE uint8_t byte_from_host() { return bit_is_set(UCSR0A, RXC0) ? UDR0 : 0; }

// The comparator's flag catches a short pulse on the trigger input. Writing a one clears it.
TIMER_INLINE void clear_trigger() { ACSR = _BV(ACBG) | _BV(ACI) | _BV(ACIS1); }

// The system's clock stops with the interrupts, so the watchdog counts the overflows of timer 2 during a sequence.
static const uint8_t OVERFLOW_MS = 256UL * 1024 * 1000 / F_CPU;
static uint32_t overflows_allowed, overflows_left;
static bool host_heard;

// Takes any byte from the host that would stop the sequence, and returns whether the host has been silent too long.
TIMER_INLINE bool host_has_gone(uint8_t &stop_byte) {
    stop_byte = 0;
    if (bit_is_set(UCSR0A, RXC0)) {
        stop_byte = UDR0;
        host_heard = true;
    } else if (bit_is_set(TIFR2, TOV2)) {
        TIFR2 = _BV(TOV2);
        if (host_heard) overflows_left = overflows_allowed;
        host_heard = false;
        return --overflows_left == 0;
    }
    return false;
}

// Starts timer 1 as fast as it may count, and returns its prescaler as a power of two.
static uint8_t start_counting(const bridge_state *bridge) {
    static const uint8_t spi_shifts[] = {2, 4, 6, 7}, timer_shifts[] = {0, 3, 6, 8, 10};
    const uint16_t byte_cycles = 8 << (spi_shifts[SPCR & 3] - (SPSR & _BV(SPI2X)));
    uint32_t longest_cycles = bridge->slot_bytes * (byte_cycles + BYTE_WORK_CYCLES);
    if (!bridge->playback.on_trigger) longest_cycles = max(longest_cycles, bridge->playback.dwell_ticks);
    uint8_t choice = 0;
    while (longest_cycles >> timer_shifts[choice] > MOST_COUNTS) choice++;
    TCCR1A = 0;
    TCCR1B = choice + 1;
    return timer_shifts[choice];
}

// A template, so that no wait spends cycles on another's test.
template <bool ON_TRIGGER, bool WATCHED>
static __attribute__((noinline)) uint8_t play_steps(bridge_state *bridge, uint16_t dwell, uint8_t shift) {
    bridge_playback *playback = &bridge->playback;
    const uint8_t *const table = bridge->config.store;
    const uint16_t slot_bytes = bridge->slot_bytes;
    const uint8_t *const order = table + bridge->slots * slot_bytes;
    const bool is_wide = bridge->slots > 256;
    const uint16_t steps = playback->steps;
    const uint8_t return_counts = (RETURN_CYCLES >> shift) + 1;
    const uint8_t wait_cycles = WATCHED ? WATCHED_WAIT_CYCLES : WAIT_CYCLES;
    const uint8_t *slot = table + (is_wide ? order[0] | order[1] << 8 : order[0]) * slot_bytes;
    uint8_t stop_byte, last_line = 0;
    uint16_t step = 0;
    // The first step waits too, so that it is as punctual as the rest. A dwell below that wait is late in any case.
    dwell = max(dwell, 2 * return_counts);
    uint16_t began = 2 * return_counts - dwell;
    began += TCNT1;
    clear_trigger();
    for (;;) {
        do {
            if (!WATCHED) {
                stop_byte = byte_from_host();
            } else if (host_has_gone(stop_byte)) {
                playback->ending = BRIDGE_ABANDONED;
                goto ended;
            }
            if (stop_byte) goto ended;
        } while (ON_TRIGGER ? bit_is_clear(ACSR, ACI) : (uint16_t)(TCNT1 - began) < dwell);
        if (ON_TRIGGER) clear_trigger();
        began = ON_TRIGGER ? TCNT1 : began + dwell;
        send_slot(slot, slot + slot_bytes, last_line);
        PORTC |= _BV(PC0);
        if (step == 0) UDR0 = 0;
        if (++step == steps) {
            playback->ending = BRIDGE_FINISHED;
            break;
        }
        slot = table + (is_wide ? order[2 * step] | order[2 * step + 1] << 8 : order[step]) * slot_bytes;
        const uint16_t needed = TCNT1 - began + return_counts;
        if (ON_TRIGGER ? bit_is_set(ACSR, ACI) : needed > dwell) {
            playback->ending = BRIDGE_LATE;
            playback->dwell_ticks = ((uint32_t)needed + 1 << shift) + wait_cycles;
            break;
        }
        PORTC &= ~_BV(PC0);
    }
    delayMicroseconds(2);  // the last pulse must be no shorter than the others
ended:
    PORTC &= ~_BV(PC0);
    raise_selects();
    playback->played = step;
    return stop_byte;
}

template <bool WATCHED>
TIMER_INLINE uint8_t play_as_asked(bridge_state *bridge, uint16_t dwell, uint8_t shift) {
    if (bridge->playback.on_trigger) return play_steps<true, WATCHED>(bridge, 0, shift);
    return play_steps<false, WATCHED>(bridge, dwell, shift);
}

static uint8_t play_sequence(bridge_state *bridge) {
    bridge_playback *playback = &bridge->playback;
    const uint8_t shift = start_counting(bridge);
    const uint16_t dwell = (playback->dwell_ticks + (1 << shift >> 1)) >> shift;
    if (!playback->on_trigger) playback->dwell_ticks = (uint32_t)dwell << shift;
    playback->played = 0;
    playback->ending = BRIDGE_STOPPED;
    overflows_left = overflows_allowed = bridge->watchdog_ms / OVERFLOW_MS + 2;  // the first may come at once
    Serial.flush();
    noInterrupts();
    uint8_t stop_byte = 0;
    while (!stop_byte && Serial.available()) stop_byte = Serial.read();
    if (!stop_byte) {
        stop_byte = bridge->watchdog_ms ? play_as_asked<true>(bridge, dwell, shift)
                                        : play_as_asked<false>(bridge, dwell, shift);
    }
    interrupts();
    return stop_byte;
}

static void timer_begin(bridge_state *bridge) {
    static const bridge_timer timer = {F_CPU, MOST_COUNTS * 1024UL, play_sequence};
    TCCR2A = 0;
    TCCR2B = _BV(CS22) | _BV(CS21) | _BV(CS20);  // one count in 1024 cycles
    pinMode(A0, OUTPUT);
    pinMode(A1, INPUT_PULLUP);
    // The pins that can flag a rising edge are all taken, so the comparator holds A1 against the 1.1 V reference.
    ADCSRA = 0;
    ADMUX = 1;
    ADCSRB = _BV(ACME);
    clear_trigger();
    bridge_use_timer(bridge, &timer);
}

#endif
