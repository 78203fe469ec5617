# The receiver is the stream of examples/gnuradio_flowgraph.py, as the power of its tone.
# Copy these sections into your board's config, or serve it to another machine with `phasectl receiver`.
receiver:
  type: gnuradio
  endpoint: tcp://127.0.0.1:5575
  sample_rate_hz: 1 MHz
  samples: 4096
  tone_hz: 100 kHz
  tone_span_hz: 20 kHz   # room for the two oscillators to disagree
sounding: {settle_s: 10 ms}   # `phasectl check` measures what your SDR needs; with a long latency, use {timing: burst}
