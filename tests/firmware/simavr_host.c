/* Runs the Arduino sketch on a simulated ATmega328P, and speaks as native_host.c does. */
#include <avr_acomp.h>
#include <avr_ioport.h>
#include <avr_spi.h>
#include <avr_uart.h>
#include <sim_avr.h>
#include <sim_elf.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { CYCLES_A_BYTE = 1600, QUIET_CYCLES = 400000, BOOT_CYCLES = 800000 };
enum { SPCR = 0x4C, SPSR = 0x4D, SPDR = 0x4E, SPIF = 0x80, RAM_START = 0x100, PAINT = 0xA5 };
enum { ACSR = 0x50, ACI = 0x10, ACO = 0x20, TRIGGER_OUT_PIN = 14, PULSE_CYCLES = 32 };

static avr_t *avr;
static FILE *out;
static int decoder_bits;
static uint8_t levels[15];
static uint32_t trigger[3]; /* cycles until the first edge, cycles between edges, and edges left */
static avr_cycle_count_t busy_until;
static avr_io_write_t simavr_write_acsr;

static void event(char kind, uint8_t value) {
    fputc(kind, out);
    fputc(value, out);
    /* The end of a reply is a sign that little more will follow. */
    busy_until = avr->cycle + (kind == 'U' && !value ? 20 * CYCLES_A_BYTE : QUIET_CYCLES);
}

static void on_uart(avr_irq_t *irq, uint32_t value, void *unused) { event('U', value); }

static void stamp(char pin) {
    event('C', pin);
    fwrite(&avr->cycle, sizeof avr->cycle, 1, out);
}

static avr_cycle_count_t end_spi_byte(avr_t *avr, avr_cycle_count_t when, void *value) {
    event('M', avr->data[SPCR] >> 2 & 3);
    event('X', 1);
    fputc((int)(intptr_t)value, out);
    fflush(out);
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_SPI_GETIRQ(0), SPI_IRQ_INPUT), getchar());
    return 0;
}

/* simavr 1.6 takes 100 us for a byte at any clock. The data sheet's eight SCK periods replace that. */
static void start_spi_byte(avr_t *avr, avr_io_addr_t address, uint8_t value, void *unused) {
    static const int dividers[] = {4, 16, 64, 128};
    const int divider = dividers[avr->data[SPCR] & 3] >> (avr->data[SPSR] & 1);
    avr->data[SPSR] &= ~SPIF;
    avr_cycle_timer_register(avr, 8 * divider, end_spi_byte, (void *)(intptr_t)value);
}

/* simavr stores ACSR as it is written. By the data sheet, a one clears ACI, and ACO is read-only. */
static void write_acsr(avr_t *avr, avr_io_addr_t address, uint8_t value, void *comparator) {
    const uint8_t kept = avr->data[ACSR] & (value & ACI ? ACO : ACO | ACI);
    simavr_write_acsr(avr, address, (value & ~(ACO | ACI)) | kept, comparator);
}

static void set_trigger_mv(uint32_t level_mv) {
    avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_ACOMP_GETIRQ, ACOMP_IRQ_ADC1), level_mv);
}

static avr_cycle_count_t lower_trigger(avr_t *avr, avr_cycle_count_t when, void *unused) {
    set_trigger_mv(0);
    return 0;
}

static avr_cycle_count_t raise_trigger(avr_t *avr, avr_cycle_count_t when, void *unused) {
    stamp('I');
    set_trigger_mv(3300);
    avr_cycle_timer_register(avr, PULSE_CYCLES, lower_trigger, NULL);
    return --trigger[2] ? when + trigger[1] : 0;
}

/* How many bytes above the variables the stack has never reached, up to 255. */
static uint8_t headroom(const elf_firmware_t *firmware) {
    const uint8_t *free_ram = avr->data + RAM_START + firmware->datasize + firmware->bsssize;
    uint8_t count = 0;
    while (count < 255 && free_ram[count] == PAINT) count++;
    return count;
}

static void on_pin(avr_irq_t *irq, uint32_t value, void *number) {
    const int pin = (int)(intptr_t)number, was = levels[pin];
    levels[pin] = value &= 1;
    if (was == (int)value) return;
    if (pin == 2) {
        if (value) event('L', 0);
        if (value) stamp('L');
    } else if (pin == TRIGGER_OUT_PIN) {
        stamp(value ? 'O' : 'F');
    } else if (pin == 10 || (!decoder_bits && pin >= 7)) {
        int line = 10 - pin;
        for (int bit = 0; bit < decoder_bits; bit++) line |= levels[3 + bit] << bit;
        event(value ? 'R' : 'S', line);
        if (value) stamp('R');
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
    avr->io[AVR_DATA_TO_IO(SPDR)].w.c = start_spi_byte;
    simavr_write_acsr = avr->io[AVR_DATA_TO_IO(ACSR)].w.c;
    avr->io[AVR_DATA_TO_IO(ACSR)].w.c = write_acsr;
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ('C'), 0), on_pin, (void *)TRIGGER_OUT_PIN);
    for (intptr_t pin = 2; pin <= 10; pin++) {
        avr_irq_t *irq = avr_io_getirq(avr, AVR_IOCTL_IOPORT_GETIRQ(pin < 8 ? 'D' : 'B'), pin % 8);
        avr_irq_register_notify(irq, on_pin, (void *)pin);
    }
    memset(avr->data + RAM_START, PAINT, avr->ramend + 1 - RAM_START);
    run(BOOT_CYCLES);

    for (int command; (command = getchar()) != EOF;) {
        uint8_t data[255];
        const size_t length = fread(data, 1, (size_t)getchar(), stdin);
        if (command == 'T') {
            memcpy(trigger, data, sizeof trigger);
            avr_cycle_timer_register(avr, trigger[0], raise_trigger, NULL);
        }
        for (size_t at = 0; command == 'F' && at < length; at++) {
            avr_raise_irq(uart, data[at]);
            for (avr_cycle_count_t end = avr->cycle + CYCLES_A_BYTE; avr->cycle < end;) avr_run(avr);
        }
        if (command == 'P') {
            const avr_cycle_count_t end = avr->cycle + (data[0] | data[1] << 8) * 16000ULL;
            while (avr->cycle < end) avr_run(avr);
        }
        if (command == 'F') run(QUIET_CYCLES);
        event('D', headroom(&firmware));
        fflush(out);
    }
    return 0;
}
