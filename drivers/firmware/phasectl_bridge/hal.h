/* What a port of the bridge must supply. Every call returns only when its work is done. */
#ifndef PHASECTL_HAL_H
#define PHASECTL_HAL_H

#include <stdbool.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

void hal_uart_write(const uint8_t *data, uint8_t length);

/* MSB first, at clock_hz or less. False if the hardware cannot. */
bool hal_spi_configure(uint8_t mode, uint32_t clock_hz);

/* `in` is NULL when nothing is to be read. */
void hal_spi_exchange(const uint8_t *out, uint8_t *in, uint8_t length);

/* Lower one chip select. It is never called while another is low. */
void hal_select(uint8_t line);
void hal_release(void);

/* High for at least 100 ns, then low. */
void hal_pulse_latch(void);

#ifdef __cplusplus
}
#endif
#endif
