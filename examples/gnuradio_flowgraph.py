#!/usr/bin/env python3
"""A GNU Radio flowgraph that streams samples to phasectl: see configs/gnuradio.yaml.

As it stands the source is a tone of amplitude 0.5 at +100 kHz, in noise. On a bench, put your SDR's source block
in place of `tone`, `noise` and `throttle`, with its gain fixed.
"""

import argparse

import pmt
from gnuradio import analog, blocks, gr, zeromq

RATE_HZ = 1e6

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--bind", default="tcp://127.0.0.1:5575")
parser.add_argument("--push", action="store_true", help="a PUSH sink instead of a PUB sink")
parser.add_argument("--float", action="store_true", help="send only the real part")
parser.add_argument("--tags", action="store_true", help="pass tags, which lets phasectl notice lost samples")
parser.add_argument("--key", default="")
options = parser.parse_args()

graph = gr.top_block()
tone = analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, 100e3, 0.5)
noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, 0.01)
source = blocks.add_cc()
for port, block in enumerate((tone, noise)):
    graph.connect(block, (source, port))

# Tags of several shapes, such as an SDR source adds.
tag = pmt.make_tuple(pmt.from_uint64(1), pmt.to_pmt({"rx_freq": 28e9, "ok": True}), pmt.init_c32vector(2, [1j, 2]))
graph.connect(blocks.tags_strobe(gr.sizeof_gr_complex, tag, 3000, pmt.intern("rx_time")), (source, 2))

item_bytes = gr.sizeof_float if options.float else gr.sizeof_gr_complex
if options.push:
    sink = zeromq.push_sink(item_bytes, 1, options.bind, 100, options.tags, -1)
else:
    sink = zeromq.pub_sink(item_bytes, 1, options.bind, 100, options.tags, -1, options.key)
throttle = blocks.throttle(gr.sizeof_gr_complex, RATE_HZ)
graph.connect(source, throttle, *([blocks.complex_to_real()] if options.float else []), sink)
graph.run()
