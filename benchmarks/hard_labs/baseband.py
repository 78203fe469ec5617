"""A baseband on the loopback address, since ZeroMQ is the only way for a lab to get its chain weights."""

import contextlib
import threading

import numpy as np
import zmq


@contextlib.contextmanager
def baseband_of(panel):
    """Give the panel each set of chain weights that phasectl sends, and yield the config's `baseband` section."""
    context = zmq.Context()
    socket = context.socket(zmq.REP)
    port = socket.bind_to_random_port("tcp://127.0.0.1")

    def serve():
        with contextlib.suppress(zmq.ContextTerminated):
            while True:
                request = socket.recv_json()
                if request["op"] == "weights":  # They come as leads.
                    panel.chain_weights = np.array([complex(re, -im) for re, im in request["weights"]])
                socket.send_json({"id": request["id"]})
        socket.close(linger=0)

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield {"type": "zmq", "endpoint": f"tcp://127.0.0.1:{port}", "timeout_s": 30}
    finally:
        context.term()
        thread.join()
