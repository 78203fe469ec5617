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
item = parser.add_mutually_exclusive_group()
item.add_argument("--float", action="store_true", help="send only the real part")
item.add_argument("--int16", action="store_true", help="send I and Q as 16-bit integers")
item.add_argument("--db", action="store_true", help="send each sample's level in dB")
parser.add_argument("--vector", type=int, default=1, help="send vectors of this many samples")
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

chain = [source, blocks.throttle(gr.sizeof_gr_complex, RATE_HZ)]
item_bytes, vector_length = gr.sizeof_gr_complex, options.vector
if options.float:
    chain.append(blocks.complex_to_real())
    item_bytes = gr.sizeof_float
elif options.int16:
    chain.append(blocks.complex_to_interleaved_short(False, 32768))
    item_bytes, vector_length = gr.sizeof_short, 2 * options.vector  # so that no message ends between I and Q
elif options.db:
    chain += [blocks.complex_to_mag_squared(), blocks.nlog10_ff(10)]
    item_bytes = gr.sizeof_float
if vector_length > 1:
    chain.append(blocks.stream_to_vector(item_bytes, vector_length))

if options.push:
    sink = zeromq.push_sink(item_bytes, vector_length, options.bind, 100, options.tags, -1)
else:
    sink = zeromq.pub_sink(item_bytes, vector_length, options.bind, 100, options.tags, -1, options.key)
graph.connect(*chain, sink)
graph.run()
