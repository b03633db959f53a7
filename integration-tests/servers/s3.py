"""Serves moto's S3 on a free loopback port, prints the port, and stops when its standard input closes."""

import io
import logging
import sys
import threading

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import make_server
from werkzeug.wsgi import get_input_stream

moto = create_backend_app("s3")
turn = threading.Lock()


def one_at_a_time(environ, start_response):
    """moto checks If-None-Match and then writes, with no lock, so two racing writes can both succeed. On S3 they cannot."""
    # The body is read first, so that a client that is paused or killed half way holds nobody up.
    environ["wsgi.input"] = io.BytesIO(get_input_stream(environ).read())
    with turn:
        return moto(environ, start_response)


logging.getLogger("werkzeug").disabled = True
server = make_server("127.0.0.1", 0, one_at_a_time, threaded=True)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.port, flush=True)
sys.stdin.read()
