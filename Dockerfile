FROM python:3.11-slim-bookworm

RUN useradd --uid 10001 --user-group --no-create-home --home-dir /data pins \
    && install -d -o pins -g pins /opt/pins /opt/pins/source /data
USER 10001:10001

ENV PATH=/opt/pins/venv/bin:$PATH
WORKDIR /opt/pins/source
COPY --chown=10001:10001 pyproject.toml README.md ./
COPY --chown=10001:10001 pins_stream pins_stream
COPY --chown=10001:10001 server server
COPY --chown=10001:10001 deploy/entrypoint.sh /opt/pins/
RUN python3 -m venv /opt/pins/venv \
    && /opt/pins/venv/bin/pip install --no-cache-dir ".[cluster,hdf5,parquet,s3,tiff]"
RUN PINS_STREAM_CACHE=/opt/pins/kernels pins-stream warmup

# Everything that is written goes to the volume, so the root can be read-only.
ENV PINS_STREAM_HOST=0.0.0.0 \
    PINS_STREAM_PORT=8000 \
    PINS_STREAM_DATA_DIR=/data \
    PINS_STREAM_CACHE=/data/kernels \
    TMPDIR=/data/tmp
WORKDIR /data
VOLUME /data
EXPOSE 8000

# The start period covers compiling again on a processor unlike the builder's.
HEALTHCHECK --interval=10s --timeout=5s --start-period=5m \
    CMD ["python3", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['PINS_STREAM_PORT'])); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]

ENTRYPOINT ["sh", "/opt/pins/entrypoint.sh"]
CMD ["serve"]
