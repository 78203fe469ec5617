/* Runs the Arduino sketch on a simulated ATmega328P, and speaks as native_host.c does. */
#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { CYCLES_A_BYTE = 1600, QUIET_CYCLES = 400000, BOOT_CYCLES = 800000, SPCR = 0x4C };

static avr_t *avr;
static FILE *out;
static int decoder_bits;
static uint8_t levels[14];
static avr_cycle_count_t busy_until;

static void event(char kind, uint8_t value) {
    fputc(kind, out);
    fputc(value, out);
    /* The end of a reply is a sign that little more will follow. */
    busy_until = avr->cycle + (kind == 'U' && !value ? 20 * CYCLES_A_BYTE : QUIET_CYCLES);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) { event('U', value); }

static void on_spi(avr_irq_t *irq, uint32_t value, void *input) {
    event('M', avr->data[SPCR] >> 2 & 3);
    event('X', 1);
    fputc(value, out);
    fflush(out);
    avr_raise_irq(input, getchar());
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *number) {
    const int pin = (int)(intptr_t)number, was = levels[pin];
    levels[pin] = value &= 1;
    if (was == (int)value) return;
    if (pin == 2) {
        if (value) event('L', 0);
    } else if (pin == 10 || (!decoder_bits && pin >= 7)) {
        int line = 10 - pin;
        for (int bit = 0; bit < decoder_bits; bit++) line |= levels[3 + bit] << bit;
        event(value ? 'R' : 'S', line);
    }
}

static void run(avr_cycle_count_t cycles) {
    for (busy_until = avr->cycle + cycles; avr->cycle < busy_until;) {
        if (avr_run(avr) == cpu_Crashed) exit(3);
    }
}

int main(int argc, char **argv) {
    out = fdopen(dup(STDOUT_FILENO), "wb"); /* simavr prints to standard output */
    if (argc != 3 || !freopen("/dev/null", "w", stdout)) return 2;
    decoder_bits = atoi(argv[2]);
    static elf_firmware_t firmware;
    if (elf_read_firmware(argv[1], &firmware)) return 2;
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);

    uint32_t no_flags = 0; /* no echo to the console, and no sleeping when the sketch polls */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), on_uart, NULL);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_OUTPUT), on_spi,
                            avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_INPUT));
    for (intptr_t pin = 2; pin <= 10; pin++) {
        avr_irq_t *irq = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin < 8 ? 'D' : 'B'), pin % 8);
        avr_irq_register_notify(irq, on_pin, (void *)pin);
    }
    run(BOOT_CYCLES);

    for (int command; (command = getchar()) != EOF;) {
        uint8_t data[255];
        const size_t length = fread(data, 1, (size_t)getchar(), stdin);
        for (size_t at = 0; at < length; at++) {
            avr_raise_irq(uart, data[at]);
            for (avr_cycle_count_t end = avr->cycle + CYCLES_A_BYTE; avr->cycle < end;) avr_run(avr);
        }
        run(QUIET_CYCLES);
        event('D', 0);
        fflush(out);
    }
    return 0;
}
