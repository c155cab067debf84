#!/bin/sh
# The image's kernels are machine code for the processor that built it. They are copied to the volume,
# so that on another processor the server can compile its own there, once, before its first job.
set -eu

if ! { mkdir -p /data/tmp "$PINS_STREAM_CACHE" && cp -R --no-preserve=mode /opt/pins/kernels/. "$PINS_STREAM_CACHE"; }; then
    # With a full volume the server must still start, so that jobs can be deleted.
    export PINS_STREAM_CACHE=/opt/pins/kernels
fi
exec pins-stream "$@"
