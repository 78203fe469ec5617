# The receiver is a network analyzer's S21, with the array in the path from port 1 to port 2.
# Copy this section into your board's config. The preset has not been tried on a real analyzer.
receiver:
  type: scpi
  host: vna.local
  preset: pna                 # or znb
  setup: ["SENS:BWID 1000"]   # the IF bandwidth in Hz; the source power stays as you set it
  coherent: true              # the analyzer's phase holds, so readings are averaged as fields
  timeout_s: 2
