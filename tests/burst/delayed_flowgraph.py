"""For GNU Radio's own Python: take samples from ZeroMQ, delay them by 137 ms, add noise, and publish them."""

import sys

from gnuradio import analog, blocks, gr, zeromq

source_endpoint, sink_endpoint, rate_hz = sys.argv[1], sys.argv[2], float(sys.argv[3])
graph, adder = gr.top_block(), blocks.add_cc()
source = zeromq.sub_source(gr.sizeof_gr_complex, 1, source_endpoint, 100, False, -1)
# The block only puts zeros in front, and it is the throttle that makes the rest wait behind them.
delay = blocks.delay(gr.sizeof_gr_complex, round(0.137 * rate_hz))
graph.connect(source, delay, blocks.throttle(gr.sizeof_gr_complex, rate_hz), (adder, 0))
graph.connect(analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.02), (adder, 1))
graph.connect(adder, zeromq.pub_sink(gr.sizeof_gr_complex, 1, sink_endpoint, 100, True, -1))
graph.run()
