"""Play a file of complex64 samples into a ZMQ sink. Run it with the Python that has GNU Radio:

python3 gnuradio_flowgraph.py cubes.dat tcp://127.0.0.1:5555 --tags --key radar --wait 5 &
cfarstream run --gnuradio tcp://127.0.0.1:5555 --shape 16,1,1024 --axes pulse,channel,range --out run.h5
"""

import argparse
import time

import pmt
from gnuradio import blocks, gr, zeromq

parser = argparse.ArgumentParser()
parser.add_argument("file")
parser.add_argument("address")
parser.add_argument("--push", action="store_true", help="use a PUSH sink, not a PUB sink")
parser.add_argument("--tags", action="store_true", help="pass tags, which lets the receiver see loss")
parser.add_argument("--key", default="")
parser.add_argument("--wait", type=float, default=0, help="seconds for a subscriber to connect")
parser.add_argument("--int16", action="store_true", help="send I and Q as shorts, for --dtype int16")
options = parser.parse_args()

graph = gr.top_block()
source = blocks.file_source(gr.sizeof_gr_complex, options.file)
source.set_begin_tag(pmt.intern("start"))
marks = blocks.stream_to_tagged_stream(gr.sizeof_gr_complex, 1, 1000, "length")
converters = [blocks.complex_to_interleaved_short()] if options.int16 else []
size = gr.sizeof_short if options.int16 else gr.sizeof_gr_complex
if options.push:
    sink = zeromq.push_sink(size, 1, options.address, 100, options.tags)
else:
    sink = zeromq.pub_sink(size, 1, options.address, 100, options.tags, -1, options.key)
graph.connect(source, marks, *converters, sink)
time.sleep(options.wait)
graph.run()
time.sleep(1)  # the sink drops what it has not sent when it closes
